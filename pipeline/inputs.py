"""The input tables that a calculation is given."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import polars as pl

from pipeline.period import Period
from schemas.inputs import BY_NAME
from schemas.tables import Table


@dataclass(frozen=True)
class Inputs:
    """Clean frames by table name. A table that was not given reads as empty."""

    frames: Mapping[str, pl.DataFrame] = field(default_factory=dict)

    def __getitem__(self, table: Table) -> pl.DataFrame:
        return self.frames[table.name] if table in self else table.empty()

    def __contains__(self, table: Table) -> bool:
        return table.name in self.frames

    def __or__(self, other: "Inputs") -> "Inputs":
        return Inputs({**self.frames, **other.frames})

    def only(self, tables: Iterable[Table]) -> "Inputs":
        return Inputs({table.name: self[table] for table in tables if table in self})

    def within(self, period: Period) -> "Inputs":
        """Without the timed rows that lie outside the period."""
        return Inputs(
            {
                name: frame.filter(period.holds(time)) if (time := BY_NAME[name].time) else frame
                for name, frame in self.frames.items()
            }
        )

    def about(self, providers: Iterable[str]) -> "Inputs":
        """Without the rows of other providers."""
        wanted = pl.col("provider").is_in(pl.Series(list(providers), dtype=pl.String).implode())
        return Inputs({name: rows.filter(wanted) if "provider" in rows else rows for name, rows in self.frames.items()})
