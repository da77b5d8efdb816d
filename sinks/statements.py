"""A unit's monthly statement, as a file of its own."""

from pathlib import Path
from urllib.parse import quote

import polars as pl

from pipeline.settlement.ledger import statement
from schemas.outputs import LEDGER, LEDGER_DETAILS, STATEMENT
from sinks.files import staged
from sinks.table_files import Format, write_table, write_workbook

TOTAL = "TOTAL"


def write_statements(out: Path, ledger: pl.DataFrame, details: pl.DataFrame, file_format: Format) -> int:
    """A file for each month and unit. A workbook also has the lines, and the details behind them."""
    lines_of = ledger.partition_by("unit", as_dict=True)
    details_of = details.partition_by("unit", as_dict=True)
    statements = statement(ledger).partition_by("month", "unit", as_dict=True)
    with staged(out) as staging:
        for (month, unit), concepts in statements.items():
            path = staging / f"{month}_{quote(str(unit), safe='')}.{file_format}"
            rows = [concepts, _total(concepts)]
            if file_format is Format.XLSX:
                behind = details_of.get((unit,), LEDGER_DETAILS.empty()).sort(LEDGER_DETAILS.key)
                write_workbook(
                    path,
                    {STATEMENT: rows, LEDGER: [lines_of[unit,].sort(LEDGER.key)], LEDGER_DETAILS: [behind]},
                )
            else:
                write_table(path, STATEMENT, rows)
    return len(statements)


def _total(concepts: pl.DataFrame) -> pl.DataFrame:
    return STATEMENT.conform(
        concepts.select(
            pl.col("month", "unit", "currency").first(),
            pl.col("amount", "lines").sum(),
            pl.col("provisional").any(),
            concept=pl.lit(TOTAL),
        )
    )
