"""From cells under our column names to a table's contract. Files and topic messages are held to the same one."""

from collections.abc import Callable, Iterator
from itertools import compress

import polars as pl

from pipeline.ingest import cells, numbers, times
from pipeline.ingest.headers import exponent
from pipeline.ingest.limits import Fault, faults
from pipeline.ingest.mapping import Layout
from pipeline.ingest.places import NUMBER, ORIGIN, place_of
from pipeline.ingest.readers import Cells
from pipeline.ingest.time_columns import TIME_KINDS, TimeColumns
from schemas.errors import Refusal
from schemas.tables import DTYPES, Column, Kind, Table, unguarded

# What historians and data frames write for a signal that did not arrive.
_NOT_ARRIVED = [
    *("nan", "null", "none", "na", "n/a", "#n/a", "#n/d", "-", "i/o timeout", "bad input", "bad", "no data"),
    *("comm fail", "scan off", "shutdown", "pt created", "calc failed", "intf shut", "not connect"),
]
_NOT_GIVEN = ["nan", "null", "na", "n/a", "nat"]
_SPELLING = {
    Kind.QUANTITY: (
        "a number",
        "Write it with no unit, as in -12.5; if it means no value, add it to `missing` in mapping.toml",
    ),
    Kind.EXACT: ("a number", "Write it with no unit, as in 63.25"),
    Kind.WHOLE: ("a whole number", "Write one, as in 2"),
    Kind.FLAG: ("true or false", "Write true or false, or list the `good` codes in mapping.toml"),
}
_TIME_SPELLING = (
    "a time",
    "Write it as in 2026-09-15T10:00:00Z or 15/09/2026 12:00, or set `time_format` in mapping.toml",
)


def parse(given: Cells, table: Table, layout: Layout, warn: Callable[[str], None]) -> Iterator[pl.DataFrame]:
    """Batches with the table's columns, `ORIGIN` and `NUMBER`."""
    parser = _Parser(given, table, layout)
    waiting: list[pl.DataFrame] = []
    for raw in given.batches:
        # The repeated hour is read from the order of its rows, so it must not be cut in two.
        waiting.append(raw)
        if not parser.times.touches_repeated_hour(raw):
            yield parser.parse(pl.concat(waiting))
            waiting = []
    if waiting:
        yield parser.parse(pl.concat(waiting))
    if doubt := parser.times.doubt():
        warn(doubt)


class _Parser:
    def __init__(self, given: Cells, table: Table, layout: Layout) -> None:
        self.header, self.table, self.layout = given.header, table, layout
        self.is_text_file = given.delimiter is not None
        self.mark = numbers.DecimalMark(layout.decimal, given.delimiter)
        self.times = TimeColumns(given, table, layout, self._place)
        self.faults = list(faults(table))
        self.raw = pl.DataFrame()

    def parse(self, raw: pl.DataFrame) -> pl.DataFrame:
        self.raw = raw
        given = {column.name: self._given(column) for column in self.table.columns}
        self._respell_numbers(given)
        values: dict[str, pl.Series] = {}
        # Times last: the repeated hour is ordered within each provider's rows.
        for column in sorted(self.table.columns, key=lambda column: column.kind in TIME_KINDS):
            values[column.name] = self._values(column, given[column.name], values).alias(column.name)
        rows = pl.DataFrame([*(values[name] for name in self.table.names), raw[ORIGIN], raw[NUMBER]])
        found = rows.select(fault.broken.any().alias(str(number)) for number, fault in enumerate(self.faults))
        for fault in compress(self.faults, found.row(0) if self.faults else ()):
            self._refuse_fault(rows, fault)
        return rows

    def _given(self, column: Column) -> pl.Series | None:
        source = self.layout.source(column.name)
        if source.value is not None:
            return pl.repeat(source.value, self.raw.height, eager=True)
        if column.name not in self.raw:
            return None
        given = self.raw[column.name]
        if given.dtype.is_nested() or given.dtype == pl.Binary:
            raise Refusal(f"it holds {given.dtype}", "Store plain values", self._place(0, column))
        if source.values:
            given = cells.text(given).replace(source.values)
        if source.good is not None and not source.quality:
            return _is_good(given, source.good)
        if source.quality:
            given = given.set(~_is_good(self.raw[f"{column.name}.quality"], source.good or []), None)
        if self.layout.missing:
            given = given.set(cells.text(given).is_in(self.layout.missing).fill_null(False), None)
        typed = given.dtype.is_numeric() or given.dtype in (pl.Boolean, pl.Datetime)
        fits = given.dtype == pl.Categorical if column.kind is Kind.TEXT else typed
        return given if fits else given.cast(pl.String)

    def _exponent(self, column: Column) -> int:
        return exponent(
            self.layout.source(column.name).unit or self.header.units.get(column.name), column.name, "mapping.toml"
        )

    def _respell_numbers(self, given: dict[str, pl.Series | None]) -> None:
        columns = {column.name: column for column in self.table.columns if column.kind in (Kind.QUANTITY, Kind.EXACT)}
        texts = {name: found for name in columns if (found := given[name]) is not None and found.dtype == pl.String}
        if all(map(self.mark.is_plain, texts.values())):
            return
        texts = {name: numbers.tidy(found) for name, found in texts.items()}
        self.mark.learn(texts, {name: self._exponent(columns[name]) for name in texts})
        for name, found in texts.items():
            given[name], open_cells = self.mark.respell(found)
            for row in open_cells.arg_true().head(1):
                problem = f"{found[row]!r} may be a decimal or a thousand, and nothing else in the file tells"
                raise Refusal(problem, 'Set decimal = "." or "," in mapping.toml', self._place(row, columns[name]))

    def _values(self, column: Column, given: pl.Series | None, others: dict[str, pl.Series]) -> pl.Series:
        if given is None:
            return pl.repeat(column.default, self.raw.height, dtype=DTYPES[column.kind], eager=True)
        values = (
            self.times.read(column, given, self.raw, others)
            if column.kind in TIME_KINDS
            else self._convert(column, given)
        )
        if values.null_count() > given.null_count():
            unread = (values.is_null() & given.is_not_null()).arg_true()
            words = _NOT_ARRIVED if column.signal else _NOT_GIVEN if column.optional and column.default is None else []
            for row in unread.filter(
                ~cells.text(given.gather(unread)).str.to_lowercase().fill_null("").is_in(["", *words])
            ).head(1):
                self._refuse_cell(row, column)
        return values if column.default is None else values.fill_null(column.default)

    def _convert(self, column: Column, given: pl.Series) -> pl.Series:
        if column.choices:
            return cells.translated(given, {choice.lower(): str(choice) for choice in column.choices}, pl.String())
        if column.kind is Kind.TEXT:
            names = cells.text(given)
            guarded = self.is_text_file and names.str.starts_with("'").any()
            return names.to_frame("name").select(unguarded(pl.col("name"))).to_series() if guarded else names
        if column.kind is Kind.FLAG:
            return cells.flag(given)
        given = given.cast(pl.String) if given.dtype in (pl.Boolean, pl.Datetime) else given
        if column.kind is Kind.WHOLE:
            return cells.whole(given)
        number = cells.price(given) if column.kind is Kind.EXACT else cells.thousandths(given, self._exponent(column))
        return number if self.layout.source(column.name).sign > 0 else -number

    def _place(self, row: int, column: Column | str) -> str:
        name = column if isinstance(column, str) else column.name
        heading = self.header.names[self.header.found[name]].strip() if name in self.header.found else name
        return place_of(self.raw.row(row, named=True), heading)

    def _refuse_cell(self, row: int, column: Column) -> None:
        cell = str(self.layout.source(column.name).value or self.raw[column.name][row]).strip()
        place = self._place(row, column)
        if column.choices:
            raise Refusal(f"{cell[:60]!r} is not known", f"Use one of {', '.join(column.choices)}", place)
        if column.kind in TIME_KINDS and times.spellings(pl.Series([cell]), self.layout)["clock"][0]:
            remedy = "Add its offset, or set `time_zone` in mapping.toml"
            raise Refusal(f"the clock change skips the local time {cell}", remedy, place)
        wanted, remedy = _SPELLING.get(column.kind, _TIME_SPELLING)
        raise Refusal(f"{cell[:60]!r} is not {wanted}", remedy, place)

    def _refuse_fault(self, rows: pl.DataFrame, fault: Fault) -> None:
        row = rows.select(fault.broken.arg_true().first()).item()
        cell = self.raw[fault.column][row] if fault.column in self.raw else self.layout.source(fault.column).value
        shown = "" if cell is None else str(cell).strip()[:60]
        raise Refusal(
            f"{shown!r} {fault.problem}" if shown else f"the cell {fault.problem}",
            fault.remedy,
            self._place(row, fault.column),
        )


def _is_good(codes: pl.Series, good: list[str]) -> pl.Series:
    return cells.text(codes).str.to_lowercase().is_in([code.lower() for code in good]).fill_null(False)
