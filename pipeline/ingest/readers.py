"""A file as batches of cells under our column names, each row with its place."""

import csv
import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import polars as pl

from pipeline.ingest import text
from pipeline.ingest.containers import Part, checked_workbook
from pipeline.ingest.headers import Header, best, match
from pipeline.ingest.mapping import Layout
from pipeline.ingest.parquet import ParquetPart
from pipeline.ingest.places import NUMBER, ORIGIN
from pipeline.ingest.sifting import Sift
from schemas.errors import Refusal
from schemas.tables import Table

MAX_COLUMNS, MAX_TITLE_ROWS = 4_096, 100
_DELIMITERS = ",;\t|"
_CAREFUL_ROWS = 200_000
# What the csv module may hold in one cell; an unclosed quote stops here.
csv.field_size_limit(text.MAX_LINE_BYTES)


@dataclass(frozen=True)
class Cells:
    header: Header
    batches: Iterable[pl.DataFrame]
    delimiter: str | None = None  # Of a text file.


def read_cells(part: Part, table: Table, layout: Layout, sift: Sift | None = None) -> Cells:
    """`sift` may drop typed rows before they are converted."""
    if part.is_parquet:
        file = ParquetPart(part)
        header = _accepted(match(file.names[: MAX_COLUMNS + 1], table, layout), part.place)
        return Cells(header, file.batches(header, table, sift))
    return _workbook(part, table, layout) if part.is_workbook else _Delimited(part, table, layout).cells()


def _accepted(header: Header, place: str) -> Header:
    if len(header.names) > MAX_COLUMNS:
        raise Refusal(f"it has {len(header.names):,} columns", f"Export fewer: the limit is {MAX_COLUMNS:,}", place)
    if header.problem:
        raise Refusal(*header.problem, place)
    return header


def _placed(cells: pl.DataFrame, header: Header, origin: str, numbers: pl.Expr | pl.Series) -> pl.DataFrame:
    """`cells` has the file's columns, named by position."""
    own = (pl.col(str(position)).alias(name) for name, position in header.found.items())
    return cells.select(*own, pl.lit(origin).alias(ORIGIN), numbers.cast(pl.Int64).alias(NUMBER))


def _counted_from(first: int) -> pl.Expr:
    return pl.int_range(pl.len()) + first


def _workbook(part: Part, table: Table, layout: Layout) -> Cells:
    import fastexcel

    try:
        book = fastexcel.read_excel(checked_workbook(part))
        sheets = {
            name: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for name in ([layout.sheet] if layout.sheet else book.sheet_names)
        }
    except fastexcel.FastExcelError as error:
        raise Refusal(f"not a readable workbook ({error})", "Save it again as xlsx", part.place) from None
    tops = [
        (name, number, row)
        for name, sheet in sheets.items()
        for number, row in enumerate(sheet.head(MAX_TITLE_ROWS).rows())
    ]
    if not tops:
        raise Refusal("there is no header", "Start a sheet with its column names", part.place)
    headers = [match([cell or "" for cell in row], table, layout) for _, _, row in tops]
    if len(fitting := {name for (name, _, _), header in zip(tops, headers, strict=True) if not header.problem}) > 1:
        raise Refusal(
            f"the sheets {', '.join(sorted(fitting))} all hold the table", "Set `sheet` in mapping.toml", part.place
        )
    name, number, _ = tops[chosen := best(headers)]
    header = _accepted(headers[chosen], f"{part.place}, row {number + 1}")
    cells = sheets[name].rename(lambda column: str(sheets[name].columns.index(column))).slice(number + 1)
    return Cells(
        header, [_without_fillers(_placed(cells, header, f"{part.place}, row", _counted_from(number + 2)), header)]
    )


def _without_fillers(cells: pl.DataFrame, header: Header) -> pl.DataFrame:
    """Empty rows, and the header again where files were joined."""
    first, position = next(iter(header.found.items()))
    title = header.names[position].strip()
    if not cells.select((pl.col(first).str.strip_chars(" \t\ufeff").fill_null("").is_in(["", title])).any()).item():
        return cells
    bare = {name: pl.col(name).str.strip_chars(" \t\ufeff").fill_null("") for name in header.found}
    empty = pl.all_horizontal(cell == "" for cell in bare.values())
    repeated = pl.all_horizontal(
        bare[name] == header.names[position].strip() for name, position in header.found.items()
    )
    return cells.filter(~empty & ~repeated)


class _Delimited:
    """Polars reads the regular chunks. From the first irregular one, the csv module counts the lines."""

    def __init__(self, part: Part, table: Table, layout: Layout) -> None:
        self._place, self._chunks = part.place, text.chunks(part, layout.encoding)
        start = b""
        while start.count(b"\n") < MAX_TITLE_ROWS and (chunk := next(self._chunks, None)):
            start += chunk[1]
        top = start.split(b"\n", MAX_TITLE_ROWS)
        candidates = [
            (number, delimiter, _fields(line, delimiter))
            for number, line in enumerate(top[:MAX_TITLE_ROWS])
            for delimiter in layout.delimiter or [d for d in _DELIMITERS if d.encode() in line] or ","
            if line.strip()
        ]
        if not candidates:
            raise Refusal("there is no header", "Start the file with its column names", f"{part.place}, line 1")
        headers = []
        for _, _, names in candidates:
            headers.append(match(names[: MAX_COLUMNS + 1], table, layout))
            if not headers[-1].problem or len(names) > MAX_COLUMNS:
                break
        number, self._delimiter, names = candidates[chosen := best(headers)]
        self._header = _accepted(replace(headers[chosen], names=names), f"{part.place}, line {number + 1}")
        self._titles = {line.strip() for line in top[:number]}
        rest = b"\n".join(top[number + 1 :])
        self._chunks = chain([(number + 2, rest)] if rest else [], self._chunks)

    def cells(self) -> Cells:
        return Cells(
            self._header, (_without_fillers(cells, self._header) for cells in self._batches()), self._delimiter
        )

    def _batches(self) -> Iterator[pl.DataFrame]:
        for line, chunk in self._chunks:
            if (cells := self._regular(chunk)) is None:
                yield from self._carefully(line, chain([chunk], (later for _, later in self._chunks)))
                return
            yield _placed(cells, self._header, f"{self._place}, line", _counted_from(line))

    def _regular(self, chunk: bytes) -> pl.DataFrame | None:
        # Polars refuses a long row but pads a short one, so the delimiters are counted.
        lines, width = chunk.count(b"\n"), len(self._header.names)
        if b'"' in chunk or b"\0" in chunk or chunk.count(self._delimiter.encode()) != lines * (width - 1):
            return None
        if chunk.startswith(b"#") or b"\n#" in chunk or any(title and title + b"\n" in chunk for title in self._titles):
            return None
        try:
            schema = {str(position): pl.String for position in range(width)}
            cells = pl.read_csv(chunk, has_header=False, schema=schema, separator=self._delimiter, quote_char=None)
        except pl.exceptions.PolarsError:
            return None
        return cells if cells.height == lines else None

    def _carefully(self, line: int, chunks: Iterable[bytes]) -> Iterator[pl.DataFrame]:
        records, positions = self._records(line, chunks), sorted(set(self._header.found.values()))
        while batch := list(islice(records, _CAREFUL_ROWS)):
            columns = [pl.Series(str(at), [fields[at] for _, fields in batch], pl.String) for at in positions]
            yield _placed(pl.DataFrame(columns), self._header, f"{self._place}, line", pl.Series([n for n, _ in batch]))

    def _records(self, first_line: int, chunks: Iterable[bytes]) -> Iterator[tuple[int, list[str]]]:
        lines = (
            line.decode() if line.strip() not in self._titles else "\n"
            for chunk in chunks
            for line in io.BytesIO(chunk)
        )
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        line, names = first_line, self._header.names
        named = max(position for position, name in enumerate(names) if name.strip()) + 1
        padded: bool | None = None
        try:
            for fields in reader:
                is_comment = bool(fields) and fields[0].startswith("#") and len(fields) != len(names)
                if "".join(fields).strip(" \t\x1a") and not is_comment:
                    # A delimiter at the end of every row is a habit. At the end of one, it may be a decimal comma.
                    surplus = len(fields) > len(names)
                    padded = surplus if padded is None else padded
                    if (
                        len(fields) < named
                        or "".join(fields[named:]).strip()
                        or (surplus and not padded and self._delimiter == ",")
                    ):
                        raise self._misfit(line, len(fields), named)
                    yield line, fields
                line = first_line + reader.line_num
        except csv.Error as error:
            raise Refusal(f"broken CSV ({error})", "Check its quotes", f"{self._place}, line {line}") from None

    def _misfit(self, line: int, fields: int, named: int) -> Refusal:
        if fields < named:
            remedy = "Complete the row, or remove it if it is a note or a total"
        elif self._delimiter == ",":
            remedy = (
                "Use decimal points, not decimal commas, in a comma-separated file, and quote text that has a comma"
            )
        else:
            remedy = "Quote text that holds the delimiter"
        column = self._header.names[min(fields, named - 1)].strip()
        return Refusal(f"{fields} fields under {named} headers", remedy, f"{self._place}, line {line}, column {column}")


def _fields(line: bytes, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.decode().lstrip("\ufeff")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [""]
