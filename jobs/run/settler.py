"""The settler: keeps the ledger in step with the stored hours and with the archive's prices, meters and registry."""

from datetime import datetime

import polars as pl
from psycopg.types.json import Jsonb

from jobs.run.changes import Change, changes, new_files
from jobs.run.channel import Channel, Order
from jobs.settings import Settings
from pipeline.methods import method_of
from pipeline.period import EARLIEST, HOUR, Period, day_of, floor, month_of, stamp
from pipeline.registry import described
from pipeline.rulebooks.rules import Rules
from schemas.archive import MESSAGES
from schemas.codes import Finding
from schemas.inputs import METERS, PARAMETERS, PROVIDERS, SIGNAL_TABLES
from schemas.outputs import REGISTRY
from schemas.wire import Status
from sinks.archive.reading import Archive
from sinks.archive.source import ArchiveSource, archived_rules
from sinks.files import describe_rules
from sinks.timescale import frames, live
from sinks.timescale.books import Books
from sinks.timescale.database import SETTLING, Connection, connect, hold, value


def official_books(connection: Connection, archive: Archive, known: Period | None) -> Books:
    view = archive.now()
    rules = archived_rules(archive, view)
    return Books(connection, ArchiveSource(archive, view, rules), rules, known)


class Settler:
    def __init__(self, connection: Connection, archive: Archive, channel: Channel) -> None:
        self.connection, self.archive, self.channel = connection, archive, channel

    def follow_archive(self) -> None:
        """Notes what the new manifest entries mean, and that they have been seen, in one transaction."""
        deployment = live.deployment(self.connection)
        since = deployment.archive_batch
        self.archive.manifest.refresh()
        manifest, state = self.archive.manifest, self.archive.state
        if manifest.sequence <= since:
            return
        with self.connection.transaction():
            self._copy_quarantine(since)
            if new_files(self.archive, PROVIDERS.name, since):
                self._copy_registry()
            rules = archived_rules(self.archive, self.archive.now())
            has_prices = deployment.has_prices and not new_files(self.archive, PARAMETERS.name, since)
            has_prices = has_prices or self._is_priced(rules)
            if state.origin:
                judged = Period(state.origin, self._closed_at_arrival(since))
                for change in changes(self.archive, since, judged):
                    self._note(change)
                if has_prices and not deployment.has_prices:
                    live.mark_unsettled(self.connection, (day_of(day.start).start for day in judged.days()))
            self.connection.execute(
                "UPDATE varledger.deployment SET (archive_batch, archive_head, origin, has_prices, rules) "
                "= (%s, %s, %s, %s, %s)",
                (manifest.sequence, manifest.head, state.origin, has_prices, Jsonb(describe_rules(rules))),
            )

    def _is_priced(self, rules: Rules) -> bool:
        method = method_of(rules)
        return method.is_priced([t for t in method.pricing if self.archive.holds_any(t, self.archive.now())], rules)

    def _closed_at_arrival(self, since: int) -> datetime:
        """How far the clock had gone when the last of the new reference rows came."""
        tables = {file.table for file in self.archive.manifest.files.values()} - {
            MESSAGES,
            *(t.name for t in SIGNAL_TABLES),
        }
        clocks = [
            self.archive.read(table, new_files(self.archive, table, since), pl.col("batch") > since)[
                "closed_until"
            ].max()
            for table in tables
        ]
        return max((clock for clock in clocks if isinstance(clock, datetime)), default=EARLIEST)

    def _note(self, change: Change) -> None:
        batch = self.archive.manifest.sequence
        with self.connection.cursor().copy("COPY varledger.replay_due FROM STDIN") as copy:
            for span in change.spans.iter_rows():
                copy.write_row((*span, change.table.name, batch, not change.needs_replay, change.parameter))
        if change.table not in SIGNAL_TABLES:
            # A start is verified against the last meter values of the day before.
            reach = archived_rules(self.archive, self.archive.now()).greatest("starts.hot_within_h") * (
                change.table is METERS
            )
            periods = change.spans.select("start", pl.col("end") + reach * HOUR).unique().rows()
            live.mark_unsettled(
                self.connection, (day_of(day.start).start for span in periods for day in Period(*span).days())
            )

    def _copy_quarantine(self, since: int) -> None:
        refused = self.archive.read(
            MESSAGES,
            new_files(self.archive, MESSAGES, since),
            pl.col("batch") > since,
            pl.col("status") == Status.QUARANTINED,
        )
        with self.connection.cursor().copy("COPY varledger.quarantine FROM STDIN") as copy:
            for row in refused.select(
                "kafka_topic", "kafka_partition", "kafka_offset", "arrival", "reason"
            ).iter_rows():
                copy.write_row(row)

    def _copy_registry(self) -> None:
        registry = self.archive.current(PROVIDERS, self.archive.now())
        frames.replace(self.connection, REGISTRY, frames.where("true"), described(registry))

    def settle(self) -> None:
        """The days that changed, a month at a time, as far as every shard's hours are stored."""
        state = self.archive.state
        stored_until = live.stored_until(self.connection, state.shards)
        if not (state.origin and state.closed_until and stored_until):
            return
        # No further than the archive that has been followed, or a meter value that came just in time could be missed.
        stored_until = min(stored_until, state.closed_until)
        before = live.deployment(self.connection).settled_until or state.origin
        known = Period(state.origin, max(before, min(floor(stored_until), month_of(before).end)))
        with self.connection.transaction():
            hold(self.connection, SETTLING)
            days = [day.start for day in Period(before, known.end).days()]
            # The marks are read now and removed last, so that the writer is not kept waiting.
            marks = self.connection.execute(
                "SELECT day, xmin::text FROM varledger.unsettled_days WHERE day < %s", (known.end,)
            ).fetchall()
            if not days and not marks:
                return
            official_books(self.connection, self.archive, known).settle([*days, *(day for day, _ in marks)])
            self.connection.cursor().executemany(
                "DELETE FROM varledger.unsettled_days WHERE day = %s AND xmin::text = %s", marks
            )
            self.connection.execute("UPDATE varledger.deployment SET settled_until = %s", (known.end,))
        self._warn_of_prices()

    def _warn_of_prices(self) -> None:
        if not live.deployment(self.connection).has_prices:
            self.channel.log("warning", "no prices have been published, so there are energies but no ledger")
        elif hour := value(
            self.connection, "SELECT min(time) FROM varledger.findings WHERE code = %s", Finding.MISSING_PRICE.value
        ):
            self.channel.log(
                "warning", f"ledger lines from {stamp(hour)} on wait for day-ahead prices; see bi.findings"
            )

    def report(self) -> None:
        deployment = live.deployment(self.connection)
        waiting = "SELECT count(*) FROM varledger.unsettled_days WHERE day < %s"
        self.channel.report(
            settled_until=deployment.settled_until,
            batch=deployment.archive_batch,
            unsettled_days=value(self.connection, waiting, deployment.settled_until),
        )


def main(settings: Settings, order: Order, channel: Channel) -> None:
    with connect(settings.database()) as connection:
        settler = Settler(connection, Archive.existing(settings.archive), channel)
        while not channel.stopping.is_set():
            settler.follow_archive()
            settler.settle()
            settler.report()
            channel.stopping.wait(0.3 if order.until else 1)
