"""An input folder: which files hold which table, and their clean rows. Every table is read this one way."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from difflib import get_close_matches
from pathlib import Path

import polars as pl

from pipeline.ingest import long_form
from pipeline.ingest.consistency import distinct
from pipeline.ingest.containers import is_visible, parts
from pipeline.ingest.headers import match, plain
from pipeline.ingest.mapping import FILE_NAME, Layout, Mapping
from pipeline.ingest.official import latest_versions, read_official
from pipeline.ingest.parse import parse
from pipeline.ingest.places import NUMBER, ORIGIN
from pipeline.ingest.readers import Cells, read_cells
from pipeline.ingest.sifting import Sift
from pipeline.inputs import Inputs
from schemas.errors import Refusal
from schemas.inputs import BY_NAME, PARAMETERS, REFERENCE_TABLES
from schemas.markets import COMPETITION, COVERAGE, REJECTIONS
from schemas.tables import Table

_TABLES = [name for name in BY_NAME if name != PARAMETERS.name]
# `market clear` writes these beside the assignments, in a folder that can be published as it is.
_REPORTS = [COVERAGE.name, REJECTIONS.name, COMPETITION.name]
_SPANISH = {
    "proveedores": "providers",
    "telemedidas": "telemetry",
    "consignas": "setpoints",
    "precios": "prices",
    "medidas": "meters",
}
_SUFFIXES = (".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".json", ".gz", ".zip", ".xls")
Warn = Callable[[str], None]


class Folder:
    def __init__(self, path: Path, mapping: Path | None = None, warn: Warn = lambda _: None) -> None:
        if not path.is_dir():
            raise Refusal("there is no such folder", "Give a folder of tables, such as providers.csv", str(path))
        self.path, self._warn = path, warn
        self.warnings: list[str] = []
        self.mapping = Mapping(mapping or (path / FILE_NAME if (path / FILE_NAME).exists() else None))
        self.files: dict[str, list[Path]] = {}
        for entry in sorted(entry for entry in path.iterdir() if is_visible(entry.name)):
            stem, *suffixes = entry.name.lower().split(".")
            name = _SPANISH.get(plain(stem), plain(stem))
            if name in _TABLES and all(f".{suffix}" in _SUFFIXES for suffix in suffixes):
                self._add(name, entry)
            elif name in _REPORTS:
                continue
            elif entry.suffix.lower() in (".csv", ".parquet", ".xlsx") or get_close_matches(name, _TABLES, cutoff=0.8):
                self.warn(f"{entry} was not read: name it after its table, or put it in a folder that is")

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self._warn(message)

    def _add(self, name: str, entry: Path) -> None:
        if name in self.files:
            raise Refusal(f"the table {name} is given twice", f"Keep one, or put both in {name}/", str(entry))
        inside = entry.rglob("*") if entry.is_dir() else [entry]
        self.files[name] = sorted(
            file for file in inside if not file.is_dir() and is_visible(file.relative_to(self.path).as_posix())
        )

    def __contains__(self, table: Table) -> bool:
        return table.name in self.files

    def batches(self, table: Table, sift: Sift | None = None) -> Iterator[pl.DataFrame]:
        """Clean rows, each with its place. `sift` may drop typed rows before they are converted."""
        return read_files(self.files.get(table.name, []), table, self.mapping, self.warn, sift)

    def table(self, table: Table) -> pl.DataFrame:
        """All its rows, of which no two may contradict each other."""
        return gathered(self.batches(table), table)

    def reference(self, tables: Iterable[Table] = REFERENCE_TABLES) -> Inputs:
        """Those of the tables that it holds, each row with its place."""
        return Inputs({table.name: self.table(table) for table in tables if table in self})

    def digests(self) -> dict[str, str]:
        found = {
            file.relative_to(self.path).as_posix(): sha256(file) for files in self.files.values() for file in files
        }
        return found | ({FILE_NAME: sha256(self.mapping.path)} if self.mapping.path else {})


def read_files(
    paths: Iterable[Path], table: Table, mapping: Mapping, warn: Warn, sift: Sift | None = None
) -> Iterator[pl.DataFrame]:
    issued = []
    updates: list[pl.DataFrame] = []
    for part in (part for path in paths for part in parts(path)):
        layout = mapping.layout(table, part.name)
        if official := read_official(part, table, layout, warn):
            issued.append(official)
        elif layout.long:
            updates += long_form.read_updates(part, layout, warn)
        else:
            cells = read_cells(part, table, layout, None if layout.columns or layout.missing else sift)
            if cells.header.unread and not layout.columns:
                warn(f"{part.place}: these columns were not read: {', '.join(cells.header.unread)[:200]}")
            yield from parse(cells, table, layout, warn)
    if issued:
        yield from parse_named(latest_versions(issued), table)
    if updates:
        yield long_form.as_readings(pl.concat(updates))


def parse_named(cells: pl.DataFrame, table: Table) -> Iterator[pl.DataFrame]:
    """Cells under a header of their own, with their places, that came from no delimited file."""
    names, layout = cells.drop(ORIGIN, NUMBER).columns, Layout()
    header = match(names, table, layout)
    if header.problem:
        raise Refusal(*header.problem, table.name)
    own = cells.select(*(cells[names[position]].alias(name) for name, position in header.found.items()), ORIGIN, NUMBER)
    return parse(Cells(header, [own]), table, layout, lambda _: None)


def gathered(batches: Iterable[pl.DataFrame], table: Table) -> pl.DataFrame:
    empty = table.empty().with_columns(pl.Series(ORIGIN, [], pl.String), pl.Series(NUMBER, [], pl.Int64))
    return distinct(pl.concat([empty, *batches], how="vertical_relaxed"), table)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
