"""Storing what `market`, `qualify`, `responses` and `border` found."""

from collections.abc import Collection, Mapping

import polars as pl
from psycopg import sql

from pipeline.period import Period
from schemas.tables import Table
from sinks.timescale import frames
from sinks.timescale.database import Connection


def store(
    connection: Connection, tables: Mapping[Table, pl.DataFrame], period: Period, about: Mapping[str, Collection[str]]
) -> None:
    """In one transaction, in the place of the period's rows whose columns have those values."""
    with connection.transaction():
        for table, rows in tables.items():
            # A unit that no longer offers must lose its rows too, so units count only where there is no zone.
            names = [name for name in about if name in table.names and not (name == "unit" and "zone" in table.names)]
            scope = frames.all_of(
                frames.during(table, period),
                *(frames.where(f"{name} = ANY ({{}})", list(about[name])) for name in names),
            )
            target = frames.relation(table.name)
            connection.execute(sql.SQL("DELETE FROM {} WHERE {}").format(target, scope))
            # A row can start before the period, and so outlive the deletion.
            if not rows.is_empty():
                frames.upsert(connection, table, rows)
