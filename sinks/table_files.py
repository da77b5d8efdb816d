"""One table as one file, written a piece at a time."""

import io
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from itertools import chain
from pathlib import Path

import polars as pl
from polars.io.plugins import register_io_source

from pipeline.period import stamped
from schemas.errors import Refusal
from schemas.tables import DECIMALS, UTC_TIME, Table, guarded, unguarded
from sinks.decimals import from_stored, to_decimals, to_text

_CSV_ROWS = _GROUP_ROWS = 250_000
# The writer holds several row groups at once, so a wide table's are shorter.
_GROUP_CELLS = 2_000_000
_SHEET_ROWS = 1_048_575


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"
    XLSX = "xlsx"


def write_table(path: Path, table: Table, pieces: Iterable[pl.DataFrame]) -> None:
    match Format(path.suffix[1:]):
        case Format.CSV:
            with path.open("wb") as file:
                file.writelines(csv_chunks(table, pieces))
        case Format.PARQUET:
            _write_parquet(path, table, pieces)
        case Format.XLSX:
            write_workbook(path, {table: pieces})


def csv_chunks(table: Table, pieces: Iterable[pl.DataFrame]) -> Iterator[bytes]:
    yield table.empty().write_csv().encode()
    for piece in pieces:
        for rows in piece.iter_slices(_CSV_ROWS):
            text = io.BytesIO()
            to_text(rows.with_columns(guarded(pl.col(table.texts))), table).write_csv(text, include_header=False)
            yield text.getvalue()


def _write_parquet(path: Path, table: Table, pieces: Iterable[pl.DataFrame]) -> None:
    empty, size = to_decimals(table.empty(), table), min(_GROUP_ROWS, _GROUP_CELLS // len(table.columns))
    slices = chain([table.empty()], (rows for piece in pieces for rows in piece.iter_slices(size)))
    source = register_io_source(lambda *_: (to_decimals(rows, table) for rows in slices), schema=empty.schema)
    source.sink_parquet(path, compression_level=1, row_group_size=size)


def write_workbook(path: Path, sheets: Mapping[Table, Iterable[pl.DataFrame]]) -> None:
    from xlsxwriter import Workbook

    options = {"constant_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with Workbook(path, options) as book:
        # A fixed date, so that the same results give the same bytes.
        book.set_properties({"created": datetime.fromisoformat("2000-01-01")})
        bold = book.add_format({"bold": True})
        styles = {kind: book.add_format({"num_format": "0." + "0" * places}) for kind, places in DECIMALS.items()}
        for table, pieces in sheets.items():
            sheet, written = book.add_worksheet(table.name), 0
            for position, column in enumerate(table.columns):
                sheet.set_column(position, position, max(21, len(column.name) + 2), styles.get(column.kind))
            sheet.write_row(0, 0, table.names, bold)
            sheet.freeze_panes(1, 0)
            for piece in pieces:
                if written + piece.height > _SHEET_ROWS:
                    problem = f"{table.name} has more rows than a sheet can hold"
                    raise Refusal(problem, "Use --format csv or parquet, or a shorter period")
                for row in to_decimals(piece, table).with_columns(stamped(pl.col(UTC_TIME))).iter_rows():
                    written += 1
                    for position, cell in enumerate(row):
                        if isinstance(cell, str):
                            sheet.write_string(written, position, cell)
                        elif cell is not None:
                            sheet.write(written, position, float(cell) if isinstance(cell, Decimal) else cell)


def read_table(path: Path, table: Table) -> pl.DataFrame:
    """A file that `write_table` wrote, or one with only some of its columns."""
    try:
        match Format(path.suffix[1:]):
            case Format.CSV:
                rows = pl.read_csv(path, infer_schema=False, glob=False)
                rows = rows.with_columns(unguarded(pl.col(name)) for name in table.texts if name in rows)
            case Format.PARQUET:
                rows = pl.read_parquet(path, glob=False)
            case Format.XLSX:
                rows = pl.read_excel(path, infer_schema_length=0, raise_if_empty=False)
        return from_stored(rows, table.with_only([*table.key, *rows.columns]))
    except (pl.exceptions.PolarsError, OSError) as error:
        problem = f"this is not a {table.name} table as varledger writes it ({str(error).splitlines()[0]})"
        raise Refusal(problem, "Write it again with `validate` or `export`", str(path)) from None
