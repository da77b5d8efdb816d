"""Connections, and the migrations that bring a database to this version."""

import tomllib
from importlib.resources import files
from typing import Any

import psycopg
from psycopg import sql

from schemas.errors import Refusal

Connection = psycopg.Connection[tuple[Any, ...]]
BI_ROLE = "varledger_bi"
# Advisory locks, in a number space of varledger's own.
_SPACE = 0x7661726C
MIGRATING, RUNNING, SETTLING = 1, 2, 3


def connect(url: str) -> Connection:
    """In autocommit: work that must be atomic opens its own transaction."""
    try:
        given = psycopg.conninfo.conninfo_to_dict(url)
    except psycopg.ProgrammingError:
        # The library's own message would quote the URL, password included.
        raise Refusal("the database URL is malformed", "Write postgresql://USER@HOST:PORT/NAME") from None
    defaults = {
        "connect_timeout": 10,
        "application_name": "varledger",
        "keepalives_idle": 30,
        "client_encoding": "UTF8",
    }
    options: dict[str, Any] = {name: value for name, value in defaults.items() if name not in given}
    connection = psycopg.connect(url, autocommit=True, **options)
    connection.execute("SET timezone = 'UTC'; SET datestyle = 'ISO'")
    return connection


def value(connection: Connection, query: str | sql.Composed, *parameters: object) -> Any:
    row = connection.execute(query.encode() if isinstance(query, str) else query, parameters or None).fetchone()
    return row[0] if row else None


def hold(connection: Connection, lock: int) -> None:
    """Waits for a lock, and keeps it until the transaction ends."""
    connection.execute("SELECT pg_advisory_xact_lock(%s, %s)", (_SPACE, lock))


def try_to_hold(connection: Connection, lock: int) -> bool:
    """Keeps it until the connection ends."""
    return bool(value(connection, "SELECT pg_try_advisory_lock(%s, %s)", _SPACE, lock))


def has_timescale(connection: Connection) -> bool:
    return bool(value(connection, "SELECT count(*) FROM pg_extension WHERE extname = 'timescaledb'"))


def migrate(connection: Connection) -> None:
    folder = files("sinks.timescale") / "migrations"
    scripts = {int(script.name[:4]): script for script in folder.iterdir() if script.name.endswith(".sql")}
    if _version(connection) == max(scripts):
        return
    try:
        _add_timescale(connection)
        with connection.transaction():
            hold(connection, MIGRATING)
            connection.execute(
                "CREATE SCHEMA IF NOT EXISTS varledger; CREATE TABLE IF NOT EXISTS varledger.migrations "
                "(version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now())"
            )
            current = _version(connection)
            if current > max(scripts):
                raise Refusal(f"the database is at schema {current}, newer than this version", "Upgrade varledger")
            for number in sorted(number for number in scripts if number > current):
                connection.execute(scripts[number].read_bytes())
                connection.execute("INSERT INTO varledger.migrations VALUES (%s)", (number,))
            _describe_views(connection)
            grant_views(connection)
    except psycopg.errors.InsufficientPrivilege as error:
        raise Refusal(f"cannot set up the database: {error}", "Connect as a role that owns it") from None


def _version(connection: Connection) -> int:
    if not value(
        connection, "SELECT count(*) FROM pg_tables WHERE (schemaname, tablename) = ('varledger', 'migrations')"
    ):
        return 0
    return int(value(connection, "SELECT coalesce(max(version), 0) FROM varledger.migrations"))


def _add_timescale(connection: Connection) -> None:
    offered = value(connection, "SELECT count(*) FROM pg_available_extensions WHERE name = 'timescaledb'")
    if offered and not has_timescale(connection):
        try:
            connection.execute("CREATE EXTENSION IF NOT EXISTS timescaledb")
        except psycopg.errors.UniqueViolation:
            pass  # Another command created it at the same moment.
        except psycopg.Error as error:
            remedy = "Have an administrator preload it and run CREATE EXTENSION timescaledb in this database"
            raise Refusal(f"cannot enable TimescaleDB: {str(error).splitlines()[0]}", remedy) from None


def descriptions() -> dict[str, Any]:
    return tomllib.loads((files("sinks.timescale") / "descriptions.toml").read_text(encoding="utf-8"))


def _describe_views(connection: Connection) -> None:
    texts = descriptions()
    columns = connection.execute(
        "SELECT table_name, column_name FROM information_schema.columns WHERE table_schema = 'bi'"
    )
    statements = [
        sql.SQL("COMMENT ON COLUMN {} IS {}").format(
            sql.Identifier("bi", view, column), texts["own"].get(view, {}).get(column) or texts["columns"][column]
        )
        for view, column in columns
    ]
    statements += [
        sql.SQL("COMMENT ON VIEW {} IS {}").format(sql.Identifier("bi", view), text)
        for view, text in texts["views"].items()
    ]
    connection.execute(sql.SQL("; ").join(statements))


def grant_views(connection: Connection) -> None:
    if value(connection, "SELECT count(*) FROM pg_roles WHERE rolname = %s", BI_ROLE):
        grant = sql.SQL("GRANT USAGE ON SCHEMA bi TO {0}; GRANT SELECT ON ALL TABLES IN SCHEMA bi TO {0}")
        connection.execute(grant.format(sql.Identifier(BI_ROLE)))
