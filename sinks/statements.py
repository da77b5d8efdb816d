"""A unit's monthly statement, or its correction, as a file of its own."""

from pathlib import Path
from urllib.parse import quote

import polars as pl

from pipeline.settlement.ledger import statement
from schemas.outputs import CORRECTION, LEDGER, LEDGER_DETAILS, STATEMENT
from schemas.tables import Kind, Table
from sinks.files import staged
from sinks.table_files import Format, write_table, write_workbook

TOTAL = "TOTAL"


def write_statements(out: Path, ledger: pl.DataFrame, details: pl.DataFrame, file_format: Format) -> int:
    """Of one month. A workbook also has the lines, and the details behind them."""
    lines_of = ledger.sort(LEDGER.key).partition_by("unit", as_dict=True)
    details_of = details.sort(LEDGER_DETAILS.key).partition_by("unit", as_dict=True)
    with staged(out) as staging:
        for unit, concepts in statement(ledger).partition_by("unit", as_dict=True).items():
            path, rows = staging / _name(concepts, f".{file_format}"), _with_total(concepts, STATEMENT)
            if file_format is Format.XLSX:
                behind = details_of.get(unit, LEDGER_DETAILS.empty())
                write_workbook(path, {STATEMENT: [rows], LEDGER: [lines_of[unit]], LEDGER_DETAILS: [behind]})
            else:
                write_table(path, STATEMENT, [rows])
    return len(lines_of)


def write_corrections(out: Path, corrections: pl.DataFrame, file_format: Format) -> int:
    """Only for the units whose amounts have changed."""
    units = corrections.filter((pl.col("amount") != 0).any().over("unit")).partition_by("unit")
    with staged(out) as staging:
        for concepts in units:
            path = staging / _name(concepts, f"_correction.{file_format}")
            write_table(path, CORRECTION, [_with_total(concepts, CORRECTION)])
    return len(units)


def _name(concepts: pl.DataFrame, ending: str) -> str:
    return f"{concepts['month'][0]}_{quote(concepts['unit'][0], safe='')}{ending}"


def _with_total(concepts: pl.DataFrame, table: Table) -> pl.DataFrame:
    summed = [column.name for column in table.columns if column.kind in (Kind.MONEY, Kind.WHOLE)]
    flags = [column.name for column in table.columns if column.kind is Kind.FLAG]
    total = concepts.select(
        pl.col("month", "unit", "currency").first(),
        pl.col(summed).sum(),
        *(pl.col(name).any() for name in flags),
        concept=pl.lit(TOTAL),
    )
    return table.stack(concepts, total)
