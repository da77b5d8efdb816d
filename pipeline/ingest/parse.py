"""From cells under a header to a table's contract. Files and topic messages are held to the same one."""

from difflib import get_close_matches

import polars as pl

from pipeline.ingest import cells
from pipeline.ingest.limits import Fault, faults
from pipeline.ingest.places import NUMBER, ORIGIN, place_of
from schemas.errors import Refusal
from schemas.tables import DTYPES, Column, Kind, Table

# What historians and data frames write for a signal that did not arrive.
_NOT_ARRIVED = [
    *("nan", "null", "none", "na", "n/a", "#n/a", "#n/d", "i/o timeout", "bad input", "bad", "no data"),
    *("comm fail", "scan off", "shutdown", "pt created", "calc failed", "intf shut", "not connect"),
]
_SPELLING = {
    Kind.QUANTITY: ("a number", "Write it with a decimal point and no unit, as in -12.5"),
    Kind.EXACT: ("a number", "Write it with a decimal point and no unit, as in 63.25"),
    Kind.WHOLE: ("a whole number", "Write one, as in 2"),
    Kind.FLAG: ("true or false", "Write true or false"),
}
_TIME_SPELLING = ("a time", "Write it as in 2026-09-15T10:00:00Z, or as Madrid time without the Z")


def parse(raw: pl.DataFrame, table: Table, header_place: str) -> pl.DataFrame:
    """`raw` has a file's own columns, `ORIGIN` and `NUMBER`. The result has the table's, and those two."""
    raw = raw.rename(_header(raw.drop(ORIGIN, NUMBER).columns, table, header_place))
    rows = pl.DataFrame([_column(raw, column) for column in table.columns] + [raw[ORIGIN], raw[NUMBER]])
    for fault in faults(table):
        _refuse_fault(raw, rows, fault)
    return rows


def _header(names: list[str], table: Table, place: str) -> dict[str, str]:
    known: dict[str, str] = {}
    for name in names:
        plain = name.strip().lower()
        if plain in known.values():
            raise Refusal(f"the column {plain} appears twice", "Keep one", place)
        if plain in table.names:
            known[name] = plain
    strangers = [name.strip().lower() for name in names if name not in known]
    for column in table.columns:
        if column.name in known.values():
            continue
        if not column.optional:
            wanted = ", ".join(c.name for c in table.columns if not c.optional)
            found = ", ".join(names[:12])[:200]
            problem = f"the column {column.name} is missing (found: {found})"
            raise Refusal(problem, f"The table {table.name} needs {wanted}, separated by commas", place)
        # Ignoring a misspelt optional column would silently apply its default.
        for near in get_close_matches(column.name, strangers, n=1, cutoff=0.85):
            raise Refusal(f"the column {near} is not known", f"Rename it to {column.name}, or remove it", place)
    return known


def _column(raw: pl.DataFrame, column: Column) -> pl.Series:
    if column.name not in raw:
        return pl.repeat(column.default, raw.height, dtype=DTYPES[column.kind], eager=True).alias(column.name)
    given = raw[column.name]
    if given.dtype.is_nested() or given.dtype == pl.Binary:
        raise Refusal(f"it holds {given.dtype}", "Store plain values", place_of(raw.row(0, named=True), column.name))
    if column.kind is Kind.TEXT or not (given.dtype.is_numeric() or given.dtype in (pl.Boolean, pl.Datetime)):
        given = cells.text(given)
    values = _convert(given, column)
    if values.null_count() > given.null_count():
        unread = (values.is_null() & given.is_not_null()).arg_true()
        if column.signal or column.optional:
            unread = unread.filter(~_is_no_value(given.gather(unread), column))
        if not unread.is_empty():
            _refuse_cell(raw.row(unread[0], named=True), column)
    return (values if column.default is None else values.fill_null(column.default)).alias(column.name)


def _is_no_value(unread: pl.Series, column: Column) -> pl.Series:
    words = _NOT_ARRIVED if column.signal else ["nan"] if column.default is None else []
    return unread.cast(pl.String).str.to_lowercase().is_in(words)


def _convert(given: pl.Series, column: Column) -> pl.Series:
    match column.kind:
        case Kind.TEXT if column.choices:
            spellings = {choice.lower(): str(choice) for choice in column.choices}
            return given.str.to_lowercase().replace_strict(spellings, default=None, return_dtype=pl.String)
        case Kind.TEXT:
            return given
        case Kind.TIME | Kind.HOUR | Kind.END:
            return cells.time(given, date_is_end=column.kind is Kind.END)
        case Kind.FLAG:
            return cells.flag(given)
    if given.dtype in (pl.Boolean, pl.Datetime):
        given = given.cast(pl.String)
    return {Kind.QUANTITY: cells.thousandths, Kind.EXACT: cells.price, Kind.WHOLE: cells.whole}[column.kind](given)


def _refuse_cell(row: dict[str, object], column: Column) -> None:
    cell, place = str(row[column.name]).strip(), place_of(row, column.name)
    if column.choices:
        raise Refusal(f"{cell[:60]!r} is not known", f"Use one of {', '.join(column.choices)}", place)
    if column.kind not in _SPELLING and cells.local_clock(pl.Series([cell]))[0] is not None:
        problem = f"the clock change repeats or skips the local time {cell}"
        raise Refusal(problem, "Add its offset, +01:00 or +02:00", place)
    wanted, remedy = _SPELLING.get(column.kind, _TIME_SPELLING)
    raise Refusal(f"{cell[:60]!r} is not {wanted}", remedy, place)


def _refuse_fault(raw: pl.DataFrame, rows: pl.DataFrame, fault: Fault) -> None:
    broken = rows.select(fault.broken.arg_true()).to_series()
    if not broken.is_empty():
        row = raw.row(broken[0], named=True)
        cell = str(row.get(fault.column) or "").strip()[:60]
        problem = f"{cell!r} {fault.problem}" if cell else f"the cell {fault.problem}"
        raise Refusal(problem, fault.remedy, place_of(row, fault.column))
