"""The gate's loop: read, decide, archive, and only then feed Flink and move the offsets."""

import time
from collections import Counter
from datetime import UTC, datetime, timedelta

import polars as pl
import psycopg

from jobs.gate.accepted import AcceptedTopic
from jobs.gate.clock import Clock
from jobs.gate.feeder import Feeder
from jobs.gate.intake import Intake, Record
from jobs.gate.screening import Screen
from jobs.run.channel import Channel, Order
from jobs.settings import Settings
from pipeline.period import ALWAYS, EARLIEST, ceil, floor, stamp
from schemas.archive import MESSAGES
from schemas.inputs import CONNECTION_METERS, METERS, PARAMETERS, REGISTRY_TABLES, SETPOINTS, TELEMETRY
from schemas.wire import Status
from sinks.archive.accounting import position
from sinks.archive.reading import Archive
from sinks.archive.source import archived_reference, archived_rules
from sinks.archive.writing import ArchiveWriter
from sinks.store import open_store
from sinks.timescale import live
from sinks.timescale.database import Connection, connect, value

_BATCH_BYTES, _BATCH_RECORDS, _BATCH_SECONDS = 16 << 20, 200_000, 10


class Gate:
    def __init__(self, settings: Settings, order: Order, channel: Channel) -> None:
        self.settings, self.order, self.channel = settings, order, channel
        self.archive = Archive(open_store(settings.archive))
        self.writer = ArchiveWriter(self.archive.manifest, self.archive.state.deployment, self.archive.state.shards)
        self.intake = Intake(settings, self.writer.state.offsets)
        self.screen = Screen(
            settings.topics, archived_reference(self.archive, self.archive.now(), ALWAYS, REGISTRY_TABLES)
        )
        self.clock = Clock(timedelta(seconds=settings.lateness_s), order.until)
        self.clock.hold(datetime.now(UTC))
        self.topic = AcceptedTopic(settings, self.writer.state.shards)
        self.feeder: Feeder | None = None
        self.database: Connection | None = None
        self.stored_until: datetime | None = None
        self.pending: list[Record] = []
        self.counts: Counter[str] = Counter()
        self.committed_at = self.asked_at = self.looked_at = 0.0

    def run(self) -> None:
        busy = False
        while not self.channel.stopping.is_set():
            self._ask_database()
            if not (self.order.until and self.intake.drained_at):
                self.pending += self.intake.poll(_BATCH_BYTES, 0.01 if busy else 0.5)
            elif not busy:
                self.channel.stopping.wait(0.1)
            drained_at = self.intake.drained_at
            self._commit_if_due(self.clock.closable(drained_at) if drained_at else None)
            busy = bool(self.feeder and self.feeder.advance(self.stored_until))
            self._report(finished=bool(self.order.until and drained_at and not self.pending))
            if drained_at and not self.order.until and time.monotonic() - self.looked_at > 0.5:
                self.intake.look_at_ends()
                self.looked_at = time.monotonic()
        self._commit(self.writer.state.closed_until)

    def _ask_database(self) -> None:
        """It says how far Flink has got, and what time it is. Archiving goes on without it."""
        if time.monotonic() - self.asked_at < (0.5 if self.database else 5):
            return
        try:
            self.database = self.database or connect(self.settings.database())
            self.stored_until = live.stored_until(self.database, self.writer.state.shards)
            self.clock.compare(datetime.now(UTC), value(self.database, "SELECT clock_timestamp()"))
            if not self.feeder and self.writer.state.origin:
                self._start_feeding(self.database)
        except psycopg.OperationalError:
            self.database = None
        self.asked_at = time.monotonic()

    def _start_feeding(self, database: Connection) -> None:
        # An archive restored from a backup can be behind the database. What was judged stays closed.
        judged = value(database, "SELECT max(stored_until) FROM varledger.shards")
        self._commit_if_due(judged)
        self.feeder = Feeder(self.archive, self.topic, live.seeds(database))

    def _commit_if_due(self, closable: datetime | None) -> None:
        state = self.writer.state
        if closable and not state.origin:
            self._commit(None)
            self._begin(closable)
        elif closable and closable > (state.closed_until or EARLIEST):
            self._commit(closable)
        elif self.pending and (
            (closable and self.order.until)
            or len(self.pending) >= _BATCH_RECORDS
            or sum(len(record.payload or b"") for record in self.pending) >= _BATCH_BYTES
            or time.monotonic() - self.committed_at > min(_BATCH_SECONDS, self.settings.lateness_s / 2 + 1)
        ):
            self._commit(state.closed_until)

    def _commit(self, closed_until: datetime | None) -> None:
        state, now = self.writer.state, datetime.now(UTC)
        if not self.pending and closed_until == state.closed_until:
            return
        tables = (
            self.screen.decide(self.pending, state.closed_until, self.clock.latest_plausible(now))
            if self.pending
            else {}
        )
        if oldest := self._oldest(tables):
            self.clock.saw_history(now, oldest, state.closed_until)
            # What came in this very batch may have put the clock on hold.
            closed_until = closed_until if self.clock.closable(now) else state.closed_until
        offsets = state.offsets | self.intake.offsets()
        self.writer.commit(tables, state.model_copy(update={"offsets": offsets, "closed_until": closed_until}))
        self.pending, self.committed_at = [], time.monotonic()
        self.intake.show_progress()
        if self.feeder:
            self.feeder.forward(tables)
        if tables:
            self._tell(tables[MESSAGES])

    def _oldest(self, tables: dict[str, pl.DataFrame]) -> datetime | None:
        """Reference tables come ahead of the history that they describe, so they count as history too."""
        signals = (TELEMETRY.name, SETPOINTS.name)
        times = [tables[name].filter(~pl.col("late"))["time"].min() for name in signals if name in tables]
        times += [EARLIEST for name in tables if name not in (*signals, MESSAGES)]
        return min((moment for moment in times if isinstance(moment, datetime)), default=None)

    def _begin(self, closable: datetime) -> None:
        """The first hour is `--from`, or that of the first reading or meter value, or else the first setpoint's."""
        origin, step = self.order.start, archived_rules(self.archive, self.archive.now()).step
        for tables in ((TELEMETRY, METERS, CONNECTION_METERS), (SETPOINTS,)):
            firsts = [file.first for table in tables for file in self.archive.files(table.name)]
            origin = origin or (floor(ceil(min(firsts), step)) if firsts else None)
        has_input = any(file.table not in (MESSAGES, PARAMETERS.name) for file in self.archive.manifest.files.values())
        if origin and has_input and origin < closable and self.clock.closable(datetime.now(UTC)):
            self.writer.commit({}, self.writer.state.model_copy(update={"origin": origin, "closed_until": closable}))
            self.channel.log("info", f"the first hour to judge is {stamp(origin)}")
            self.asked_at = 0

    def _tell(self, messages: pl.DataFrame) -> None:
        self.counts.update(dict(messages.group_by("status").agg(pl.col("offsets").sum()).rows()))
        self.counts["rows"] += int(messages["rows"].sum())
        located = messages.with_columns(position=position())
        refused = located.filter(pl.col("status") == Status.QUARANTINED)
        for where, reason in refused.select("position", "reason").head(5).rows():
            self.channel.log("warning", f"quarantined {where}: {reason}")
        if refused.height > 5:
            self.channel.log("warning", f"quarantined {refused.height - 5} more; see `varledger quarantine list`")
        for where, count in located.filter(pl.col("status") == Status.EXPIRED).select("position", "offsets").rows():
            self.channel.log("error", f"Kafka deleted {count} unread offsets from {where} on; ask for them again")
        if late := messages["late_rows"].sum():
            self.channel.log("warning", f"{late} rows came late; they are archived, and bi.replay_due has their hours")

    def _report(self, finished: bool) -> None:
        state = self.writer.state
        self.channel.report(
            waiting=self.clock.complaint,
            lag=self.intake.lag,
            closed_until=state.closed_until,
            origin=state.origin,
            batch=self.archive.manifest.sequence,
            finished=finished,
            counts=dict(self.counts),
        )


def main(settings: Settings, order: Order, channel: Channel) -> None:
    Gate(settings, order, channel).run()
