"""A file as batches of cells under its own header, each row with its place."""

import codecs
import csv
import io
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import polars as pl

from pipeline.ingest.places import NUMBER, ORIGIN
from schemas.errors import Refusal

SUFFIXES = (".csv", ".parquet", ".xlsx")
_CHUNK_BYTES = 64 << 20
_BATCH_ROWS = 2_000_000
_CAREFUL_ROWS = 200_000


def read_cells(path: Path) -> Iterator[pl.DataFrame]:
    """At least one batch, so that the header of an empty table is checked too."""
    try:
        match path.suffix.lower():
            case ".parquet":
                yield from _parquet(path)
            case ".xlsx":
                yield _xlsx(path)
            case _:
                with path.open("rb") as file:
                    yield from _csv(file, path)
    except OSError as error:
        raise Refusal(f"cannot read it: {error.strerror or error}", "Check the file", str(path)) from None


def header_place(path: Path) -> str:
    return f"{path}, line 1" if path.suffix.lower() == ".csv" else str(path)


def _placed(cells: pl.DataFrame, origin: str, first: int) -> pl.DataFrame:
    numbers = pl.int_range(first, first + cells.height, eager=True)
    return cells.with_columns(pl.repeat(origin, cells.height, dtype=pl.String).alias(ORIGIN), numbers.alias(NUMBER))


def _parquet(path: Path) -> Iterator[pl.DataFrame]:
    try:
        scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        for first in range(0, max(1, scan.select(pl.len()).collect().item()), _BATCH_ROWS):
            yield _placed(scan.slice(first, _BATCH_ROWS).collect(), f"{path}, row", first + 1)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        problem = f"not a readable Parquet file ({str(error).splitlines()[0]})"
        raise Refusal(problem, "Export it again", str(path)) from None


def _xlsx(path: Path) -> pl.DataFrame:
    import fastexcel

    try:
        sheet = fastexcel.read_excel(path).load_sheet(0, dtypes="string").to_polars()
    except fastexcel.FastExcelError as error:
        raise Refusal(f"not a readable workbook ({error})", "Save it again as xlsx", str(path)) from None
    return _placed(sheet, f"{path}, row", 2).filter(~pl.all_horizontal(pl.exclude(ORIGIN, NUMBER).is_null()))


def _csv(file: BinaryIO, path: Path) -> Iterator[pl.DataFrame]:
    """Polars reads the regular chunks. From the first irregular one, the csv module counts the lines."""
    first_line = file.readline().removeprefix(codecs.BOM_UTF8)
    header = next(_records(io.BytesIO(first_line), path, 1), (1, []))[1]
    if not header:
        raise Refusal("there is no header", "Start the file with its column names", f"{path}, line 1")
    # Repeated names are told apart by padding here, and refused later if they are the table's.
    header = [name + " " * header[:position].count(name) for position, name in enumerate(header)]
    schema, origin, line = dict.fromkeys(header, pl.String), f"{path}, line", 2
    yield _placed(pl.DataFrame(schema=schema), origin, line)
    while chunk := file.read(_CHUNK_BYTES) + file.readline():
        lines = chunk.count(b"\n") + (not chunk.endswith(b"\n"))
        if (cells := _regular(chunk, lines, header)) is None:
            file.seek(-len(chunk), io.SEEK_CUR)
            yield from _carefully(file, path, header, line)
            return
        yield _placed(cells, origin, line)
        line += lines


def _regular(chunk: bytes, lines: int, header: list[str]) -> pl.DataFrame | None:
    # Polars refuses a long row but pads a short one, so the commas are counted.
    if b'"' in chunk or chunk.count(b",") != lines * (len(header) - 1):
        return None
    try:
        cells = pl.read_csv(chunk, has_header=False, schema=dict.fromkeys(header, pl.String), quote_char=None)
    except pl.exceptions.PolarsError:
        return None
    has_blank_row = cells.select(pl.all_horizontal(pl.all().is_null()).any()).item()
    return cells if cells.height == lines and not has_blank_row else None


def _carefully(file: BinaryIO, path: Path, header: list[str], line: int) -> Iterator[pl.DataFrame]:
    records = _records(file, path, line)
    while batch := list(islice(records, _CAREFUL_ROWS)):
        for number, fields in batch:
            if len(fields) != len(header):
                column = header[min(len(fields), len(header) - 1)]
                raise Refusal(
                    f"{len(fields)} fields under {len(header)} headers",
                    "Use decimal points, not decimal commas, and quote text that has a comma"
                    if len(fields) > len(header)
                    else "Complete the row; an empty value still needs its comma",
                    f"{path}, line {number}, column {column}",
                )
        cells = pl.DataFrame([fields for _, fields in batch], dict.fromkeys(header, pl.String), orient="row")
        yield cells.with_columns(pl.lit(f"{path}, line").alias(ORIGIN), pl.Series(NUMBER, [n for n, _ in batch]))


def _records(file: BinaryIO, path: Path, first_line: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader((line.decode() for line in file), strict=True)
    line = first_line
    try:
        for fields in reader:
            if any(field.strip() for field in fields):
                yield line, fields
            line = first_line + reader.line_num
    except UnicodeDecodeError:
        raise Refusal("this is not UTF-8 text", "Save the file as CSV UTF-8", f"{path}, line {line}") from None
    except csv.Error as error:
        raise Refusal(f"broken CSV ({error})", "Check its quotes and line ends", f"{path}, line {line}") from None
