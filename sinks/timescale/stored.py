"""Reading results back: the official ones, the live ones, or a run's."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from datetime import datetime

import polars as pl
from psycopg import sql
from psycopg.pq import TransactionStatus

from pipeline.period import HOUR, Period, ceil, floor
from schemas import outputs
from schemas.markets import AWARDS
from schemas.tables import Table
from sinks.timescale import frames
from sinks.timescale.database import Connection, value
from sinks.timescale.frames import LIVE, all_of, during, where

MONEY = (outputs.LEDGER, outputs.LEDGER_DETAILS, outputs.COST, outputs.COST_SHARES)
TIMED = (outputs.SAMPLES, outputs.HOURS, outputs.FIGURES, AWARDS, outputs.FINDINGS, *MONEY)
TABLES = (*TIMED, outputs.REGISTRY)
# The tables in which a publication displaces live rows.
DISPLACED = (outputs.SAMPLES, outputs.HOURS, outputs.FIGURES, outputs.LEDGER_DETAILS)


def official_period(connection: Connection) -> Period | None:
    """All that BI sees: the live hours, and any published outside them."""
    start: datetime | None = value(
        connection, "SELECT least((SELECT origin FROM bi.status), (SELECT min(start_hour) FROM bi.publications))"
    )
    end: datetime | None = value(
        connection,
        "SELECT greatest((SELECT sampled_until FROM bi.status), (SELECT max(end_hour) FROM bi.publications))",
    )
    return Period(floor(start), ceil(end, HOUR)) if start and end else None


def read(
    connection: Connection,
    table: Table,
    period: Period,
    run: str | None = None,
    providers: Collection[str] | None = None,
) -> pl.DataFrame:
    """Without a run, the official rows. The run `live` is the stream's own, whether or not it is still official."""
    overlapping = where("valid_from < {} AND valid_to > {}", period.end, period.start)
    wanted: list[sql.Composable] = [overlapping if table is outputs.REGISTRY else during(table, period)]
    if providers is not None:
        wanted.append(where("provider = ANY ({})", sorted(providers)))
    if run is None or (run == LIVE and table not in DISPLACED):
        return frames.read(connection, table, all_of(*wanted))
    scope = all_of(*wanted, where("run = {}", run))
    own = frames.read(connection, table, scope, f"run_{table.name}")
    return pl.concat([own, frames.read(connection, table, scope)]) if run == LIVE else own


def former_parameters(connection: Connection, period: Period) -> list[tuple[str | None, datetime, datetime, str]]:
    """The parameters that were changed for hours already judged: provider, start, end and key."""
    return connection.execute(
        "SELECT provider, start_hour, end_hour, parameter FROM varledger.replay_due "
        "WHERE parameter IS NOT NULL AND NOT only_published AND start_hour < %s AND end_hour > %s",
        (period.end, period.start),
    ).fetchall()


@contextmanager
def snapshot(connection: Connection) -> Iterator[None]:
    """Every read inside sees the same moment, while the pipeline goes on writing."""
    outermost = connection.info.transaction_status == TransactionStatus.IDLE
    with connection.transaction():
        if outermost:
            connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        yield
