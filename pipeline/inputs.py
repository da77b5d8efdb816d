"""The input tables that a calculation is given."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field

import polars as pl

from pipeline.period import Period
from schemas.inputs import BY_NAME
from schemas.outputs import MARKET_DETAILS, MARKET_FINDINGS
from schemas.tables import Table

_TABLES = BY_NAME | {table.name: table for table in (MARKET_DETAILS, MARKET_FINDINGS)}


@dataclass(frozen=True)
class Inputs:
    """Clean frames by table name. A table that was not given reads as empty."""

    frames: Mapping[str, pl.DataFrame] = field(default_factory=dict)

    def __getitem__(self, table: Table) -> pl.DataFrame:
        return self.frames[table.name] if table in self else table.empty()

    def __contains__(self, table: object) -> bool:
        return isinstance(table, Table) and table.name in self.frames

    def __or__(self, other: "Inputs") -> "Inputs":
        return Inputs({**self.frames, **other.frames})

    def only(self, tables: Iterable[Table]) -> "Inputs":
        return Inputs({table.name: self[table] for table in tables if table in self})

    def each(self, change: Callable[[pl.DataFrame], pl.DataFrame]) -> "Inputs":
        return Inputs({name: change(rows) for name, rows in self.frames.items()})

    def within(self, period: Period) -> "Inputs":
        """Without the timed rows that lie outside the period."""
        return Inputs({name: _within(frame, _TABLES[name], period) for name, frame in self.frames.items()})

    def about(self, providers: Iterable[str]) -> "Inputs":
        """Without the rows of other providers."""
        wanted = pl.col("provider").is_in(pl.Series(list(providers), dtype=pl.String).implode())
        return Inputs({name: rows.filter(wanted) if "provider" in rows else rows for name, rows in self.frames.items()})


# Gives those of the tables that there are, as they were given, for at least the local days that a period touches.
Loader = Callable[[Period, Collection[Table]], Inputs]


def bearing_on(period: Period, table: Table) -> Period:
    return Period(period.start - table.reach, period.end)


def _within(rows: pl.DataFrame, table: Table, period: Period) -> pl.DataFrame:
    return rows.filter(bearing_on(period, table).holds(table.time)) if table.time else rows
