"""What `run` makes sure of before any worker starts."""

import secrets
import time
from datetime import datetime

import psycopg

from jobs import kafka
from jobs.gate.screening import check_live_rules
from jobs.publish import Publisher
from jobs.run.channel import Order
from jobs.run.log import Log
from jobs.settings import Settings
from pipeline.period import stamp
from pipeline.rulebooks.rules import Rules
from schemas.errors import Refusal
from sinks.archive.reading import Archive
from sinks.archive.source import archived_rules
from sinks.archive.writing import ArchiveWriter
from sinks.store import open_store
from sinks.timescale import live
from sinks.timescale.database import RUNNING, Connection, connect, grant_views, has_timescale, migrate, try_to_hold


def open_database(settings: Settings, wait_s: float = 0) -> Connection:
    """Connected and migrated, or refused with the reason."""
    deadline = time.monotonic() + wait_s
    while True:
        try:
            connection = connect(settings.database())
            break
        except psycopg.OperationalError as error:
            if time.monotonic() >= deadline or ("FATAL" in str(error) and "the database system is" not in str(error)):
                remedy = "Check VARLEDGER_DATABASE_URL, or run `varledger stack up`"
                raise Refusal(f"cannot reach the database: {' '.join(str(error).split())}", remedy) from None
            time.sleep(1)
    migrate(connection)
    return connection


def take_deployment(connection: Connection) -> None:
    """The lock goes with the connection, so a `run` that was killed leaves none behind."""
    for _ in range(10):
        if try_to_hold(connection, RUNNING):
            return
        time.sleep(0.2)
    raise Refusal("another `varledger run` is already running on this deployment", "Stop it first")


def check_pairing(connection: Connection, archive: Archive) -> None:
    known, state = live.deployment(connection).archive_id, archive.manifest.state
    if known and (state is None or state.deployment != known):
        raise Refusal(
            "this is not the archive that the database was built from",
            "Point VARLEDGER_ARCHIVE at the right one, or restore it from a backup",
            archive.store.url(""),
        )


def prepare(
    settings: Settings,
    connection: Connection,
    rules: Rules | None,
    start: datetime | None,
    until: datetime | None,
    log: Log,
) -> Order:
    kafka.wait_for(settings, settings.startup_wait_s)
    grant_views(connection)
    if not has_timescale(connection):
        log("warning", "run", "this database has no TimescaleDB, so results go into plain tables")
    archive = Archive(open_store(settings.archive))
    check_pairing(connection, archive)
    if archive.manifest.state is None:
        ArchiveWriter(archive.manifest, secrets.token_hex(8), settings.shards)
    state = archive.state
    if live.deployment(connection).archive_batch > archive.manifest.sequence:
        log("warning", "run", "the archive is older than the database; the gate reads the rest from Kafka again")
    connection.execute(
        "UPDATE varledger.deployment SET archive_id = %s, archive_batch = least(archive_batch, %s)",
        (state.deployment, archive.manifest.sequence),
    )
    if start and state.origin and start != state.origin:
        log("warning", "run", f"--from counts only on a first start; the first hour stays {stamp(state.origin)}")
    in_force = archived_rules(archive, archive.now())
    if rules and (rules != in_force or not state.origin):
        check_live_rules(rules)
        Publisher(settings).rules(rules)
    rules = rules or in_force
    log("info", "run", f"rulebook {rules.rulebook}, with {len(rules.overrides)} overrides")
    return Order(deployment=state.deployment, shards=state.shards, start=start, until=until)
