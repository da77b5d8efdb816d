"""Frames into and out of tables, by COPY."""

import io
from collections.abc import Sequence

import polars as pl
import psycopg
from psycopg import sql

from pipeline.period import Period
from schemas.tables import Table
from sinks.decimals import from_stored, to_text
from sinks.timescale.database import Connection

LIVE = "live"
_STAGING = sql.Identifier("pg_temp", "staging")


def relation(name: str) -> sql.Identifier:
    return sql.Identifier("varledger", name)


def listed(names: Sequence[str], owner: str = "") -> sql.Composed:
    return sql.SQL(", ").join(sql.Identifier(owner, name) if owner else sql.Identifier(name) for name in names)


def where(condition: str, *values: object) -> sql.Composed:
    """A condition of ours, with users' values in place of each {}."""
    return sql.SQL(condition).format(*values)


def during(table: Table, period: Period) -> sql.Composed:
    assert table.time
    return sql.SQL("{0} >= {1} AND {0} < {2}").format(sql.Identifier(table.time), period.start, period.end)


def all_of(*conditions: sql.Composable) -> sql.Composed:
    return sql.SQL(" AND ").join(sql.SQL("({})").format(condition) for condition in conditions)


def copy_in(connection: Connection, target: sql.Identifier, rows: pl.DataFrame, table: Table) -> None:
    """`rows` has the table's columns, and may have more of the target's."""
    text = io.BytesIO()
    to_text(rows, table).write_csv(text, include_header=False)
    statement = sql.SQL("COPY {} ({}) FROM STDIN (FORMAT csv)").format(target, listed(rows.columns))
    with connection.cursor().copy(statement) as copy:
        copy.write(text.getbuffer())


def query(connection: Connection, select: sql.Composable) -> pl.DataFrame:
    """Every cell as text."""
    with connection.cursor().copy(sql.SQL("COPY ({}) TO STDOUT (FORMAT csv, HEADER)").format(select)) as copy:
        return pl.read_csv(b"".join(copy), infer_schema=False)


def read(connection: Connection, table: Table, condition: sql.Composable, source: str = "") -> pl.DataFrame:
    select = sql.SQL("SELECT {} FROM {} WHERE {}").format(
        listed(table.names), relation(source or table.name), condition
    )
    return from_stored(query(connection, select), table)


def upsert(connection: Connection, table: Table, rows: pl.DataFrame, only_if: sql.Composable | None = None) -> None:
    """Within a transaction. New rows, the usual kind, go straight in; staging is for a batch that has been seen."""
    try:
        with connection.transaction():
            copy_in(connection, relation(table.name), rows, table)
    except psycopg.errors.UniqueViolation:
        _stage(connection, table, rows)
        _merge(connection, table, rows.columns, only_if)


def replace(connection: Connection, table: Table, scope: sql.Composable, rows: pl.DataFrame) -> bool:
    """Within a transaction: makes the rows in scope these, touching only what differs. Says whether any did."""
    _stage(connection, table, rows)
    gone = connection.execute(
        sql.SQL("DELETE FROM {} AS old WHERE {} AND NOT {}").format(relation(table.name), scope, _staged(table.key))
    )
    return bool(gone.rowcount + _merge(connection, table, rows.columns, None))


def replace_keeping_history(
    connection: Connection, table: Table, scope: sql.Composable, rows: pl.DataFrame, former: str
) -> bool:
    """As `replace`, but a row that changes or goes is moved to the table `former`, with the time of the change."""
    _stage(connection, table, rows)
    same = sql.SQL("AND ({}) IS NOT DISTINCT FROM ({})").format(listed(table.names, "new"), listed(table.names, "old"))
    gone = connection.execute(
        sql.SQL(
            "WITH gone AS (DELETE FROM {} AS old WHERE {} AND NOT {} RETURNING *) "
            "INSERT INTO {} SELECT *, now() FROM gone"
        ).format(relation(table.name), scope, _staged(table.key, same), relation(former))
    )
    return bool(gone.rowcount + _merge(connection, table, rows.columns, None))


def _staged(key: Sequence[str], also: sql.Composable | None = None) -> sql.Composed:
    return sql.SQL("EXISTS (SELECT FROM {} AS new WHERE ({}) = ({}) {})").format(
        _STAGING, listed(key, "new"), listed(key, "old"), also or sql.SQL("")
    )


def _stage(connection: Connection, table: Table, rows: pl.DataFrame) -> None:
    connection.execute(
        sql.SQL(
            "DROP TABLE IF EXISTS {0}; CREATE TEMP TABLE staging ON COMMIT DROP AS SELECT {1} FROM {2} LIMIT 0"
        ).format(_STAGING, listed(rows.columns), relation(table.name))
    )
    copy_in(connection, _STAGING, rows, table)
    connection.execute(sql.SQL("ANALYZE {} ({})").format(_STAGING, listed(table.key)))


def _merge(connection: Connection, table: Table, columns: list[str], only_if: sql.Composable | None) -> int:
    values = [name for name in columns if name not in table.key]
    statement = sql.SQL(
        "INSERT INTO {target} AS old ({columns}) SELECT {columns} FROM {staging} ON CONFLICT ({key}) DO UPDATE "
        "SET ({values}) = ROW({new}) WHERE ROW({old}) IS DISTINCT FROM ROW({new}) AND {only_if}"
    ).format(
        target=relation(table.name),
        columns=listed(columns),
        staging=_STAGING,
        key=listed(table.key),
        values=listed(values),
        new=listed(values, "excluded"),
        old=listed(values, "old"),
        only_if=only_if or sql.SQL("true"),
    )
    return connection.execute(statement).rowcount
