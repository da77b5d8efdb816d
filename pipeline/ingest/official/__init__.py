"""The files of the market operator, the system operator and the metering system, recognised by their content."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import polars as pl

from pipeline.ingest.containers import Part
from pipeline.ingest.mapping import Layout
from pipeline.ingest.official import esios, omie, simel
from pipeline.ingest.text import whole_text
from schemas.inputs import METERS, PRICES
from schemas.tables import Table

Reader = Callable[[str, str, Layout], pl.DataFrame]
_READERS: dict[str, list[tuple[re.Pattern[str], Reader]]] = {
    PRICES.name: [
        (omie.MARGINALPDBC, omie.read_marginalpdbc),
        (omie.REPORT, omie.read_report),
        (esios.JSON, esios.read_json),
        (esios.CSV, esios.read_csv),
    ],
    METERS.name: [(simel.ANY, simel.read)],
}


@dataclass(frozen=True)
class Issued:
    """The cells of one file, and its version: the number that ends its name."""

    cells: pl.DataFrame
    version: int


def read_official(part: Part, table: Table, layout: Layout, warn: Callable[[str], None]) -> Issued | None:
    """Nothing if it is none of these."""
    head = part.head.replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    for pattern, reader in _READERS.get(table.name, ()):
        if pattern.match(head):
            if reader is simel.read and not layout.simel_generation:
                warn(simel.ASSUMPTION)
            version = next((int(piece) for piece in reversed(part.name.split(".")[1:]) if piece.isdecimal()), 0)
            return Issued(reader(whole_text(part, layout.encoding), part.place, layout), version)
    return None


def latest_versions(files: Iterable[Issued]) -> pl.DataFrame:
    """A later version replaces the earlier one's rows about the same `_subject`."""
    rows = pl.concat(file.cells.with_columns(_version=pl.lit(file.version, pl.Int64)) for file in files)
    return rows.filter(pl.col("_version") == pl.col("_version").max().over("_subject")).drop("_version", "_subject")
