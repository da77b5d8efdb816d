"""An input folder: which files hold which table, and their clean rows."""

import hashlib
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path

import polars as pl

from pipeline.ingest import omie
from pipeline.ingest.consistency import distinct
from pipeline.ingest.parse import parse
from pipeline.ingest.readers import SUFFIXES, header_place, read_cells
from pipeline.inputs import Inputs
from schemas.errors import Refusal
from schemas.inputs import PRICES, REFERENCE_TABLES, SIGNAL_TABLES
from schemas.tables import Table, unguarded

_TABLES = {table.name: table for table in (*SIGNAL_TABLES, *REFERENCE_TABLES)}


class Folder:
    def __init__(self, path: Path) -> None:
        if not path.is_dir():
            raise Refusal("there is no such folder", "Give a folder of tables, such as providers.csv", str(path))
        self.path = path
        self.files: dict[str, list[Path]] = {}
        self.warnings: list[str] = []
        for entry in sorted(filter(_is_visible, path.iterdir())):
            name = entry.name.lower() if entry.is_dir() else entry.stem.lower()
            if name in _TABLES and (entry.is_dir() or entry.suffix.lower() in SUFFIXES):
                self._add(name, entry)
            elif entry.suffix.lower() in SUFFIXES or get_close_matches(name.split(".")[0], _TABLES, cutoff=0.8):
                self.warnings.append(f"{entry} was not read: a table is NAME.csv, .parquet, .xlsx or NAME/")

    def _add(self, name: str, entry: Path) -> None:
        if name in self.files:
            raise Refusal(f"the table {name} is given twice", f"Keep one, or put both in {name}/", str(entry))
        inside = entry.rglob("*") if entry.is_dir() else [entry]
        self.files[name] = sorted(file for file in inside if file.is_file() and _is_visible(file))

    def __contains__(self, table: Table) -> bool:
        return table.name in self.files

    def batches(self, table: Table) -> Iterator[pl.DataFrame]:
        """Clean rows, each with its place."""
        paths = self.files.get(table.name, [])
        from_omie = [path for path in paths if table is PRICES and omie.is_marginalpdbc(path)]
        for cells in omie.read_prices(from_omie):
            yield parse(cells, table, PRICES.name)
        for path in (path for path in paths if path not in from_omie):
            if path.suffix.lower() not in SUFFIXES:
                raise Refusal("this is not a CSV, Parquet or xlsx file", "Move it out of the folder", str(path))
            for cells in read_cells(path):
                rows = parse(cells, table, header_place(path))
                marked = [
                    name for name in table.texts if path.suffix == ".csv" and rows[name].str.starts_with("'").any()
                ]
                yield rows.with_columns(unguarded(pl.col(marked)))

    def reference(self) -> Inputs:
        """The reference tables that it holds, each row with its place."""
        frames = {}
        for table in filter(self.__contains__, REFERENCE_TABLES):
            batches = list(self.batches(table))
            frames[table.name] = distinct(pl.concat(batches), table) if batches else table.empty()
        return Inputs(frames)

    def digests(self) -> dict[str, str]:
        return {file.relative_to(self.path).as_posix(): sha256(file) for files in self.files.values() for file in files}


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_visible(path: Path) -> bool:
    # Editors' lock files, and the markers that Spark leaves beside its parts.
    return not path.name.startswith((".", "~$", "_"))
