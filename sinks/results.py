"""Result tables gathered in any order, and read back in their fixed one."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import polars as pl

from pipeline.calculation import Result
from pipeline.findings import gather
from pipeline.row_numbers import in_order
from pipeline.spool import Spool
from schemas import outputs
from schemas.markets import AWARDS
from schemas.tables import Table

TABLES = (
    outputs.SAMPLES,
    outputs.HOURS,
    outputs.FIGURES,
    AWARDS,
    outputs.LEDGER,
    outputs.LEDGER_DETAILS,
    outputs.STATEMENT,
    outputs.COST,
    outputs.COST_SHARES,
    outputs.FINDINGS,
    outputs.REGISTRY,
)


# Most results have none, and then there is no file.
_OCCASIONAL = (outputs.FIGURES, AWARDS)


class Results:
    def __init__(self, pieces: Iterable[Result], scratch: Path, *, one_day: bool = False) -> None:
        scratch.mkdir(parents=True, exist_ok=True)
        self._spool = Spool(scratch, brief_days=int(one_day))
        self._present: set[str] = set()
        for table, rows in pieces:
            if rows.is_empty() and table in _OCCASIONAL:
                continue
            self._present.add(table.name)
            self._spool.add(table.name, table.conform(rows), pl.col(table.time) if table.time else None)

    @property
    def tables(self) -> list[Table]:
        return [table for table in TABLES if table.name in self._present]

    def pieces(self, table: Table) -> Iterator[pl.DataFrame]:
        """A local day at a time, each sorted by the table's key."""
        for day in self._spool.days(table.name):
            rows = self._spool.read(table.name, day)
            yield gather(*rows) if table is outputs.FINDINGS else in_order(pl.concat(rows), table.key)

    def whole(self, table: Table) -> pl.DataFrame:
        return table.stack(*self.pieces(table))
