"""From the archive to Flink, in steps of event time.

Only what is archived is fed. At every start the feeder goes back to the seeds in the database: a Flink that
has its state ignores the repeats, and one that lost it is rebuilt by them.
"""

from collections import deque
from collections.abc import Mapping
from datetime import datetime

import polars as pl

from jobs.bundles import Bundle, shard_of, with_shard
from jobs.gate.accepted import AcceptedTopic, fed_at
from jobs.gate.clock import WINDOW
from pipeline import history
from pipeline.inputs import Inputs
from pipeline.methods import method_of
from pipeline.period import EARLIEST, HOUR, MICROSECOND, Period, day_of, floor
from pipeline.registry import known_names, with_partners
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import candidates, max_age
from schemas.inputs import PARAMETERS, PROVIDERS, SETPOINTS, SIGNAL_TABLES, TELEMETRY
from schemas.tables import Table
from sinks.archive.reading import Archive
from sinks.archive.source import ArchiveSource, archived_rules
from sinks.timescale.live import Seed

# A step is a whole day if it is this light, and an hour if not.
_LIGHT_DAY_ROWS = 1_500_000
_LIGHT_DAY_PROVIDERS = 500
# How far the feeder may run ahead of the database, so that Flink's windows stay small.
_ROWS_IN_FLIGHT, _STEPS_IN_FLIGHT = 15_000_000, 48


def _feeding(period: Period) -> Period:
    """The times that fall in the windows of a period's instants."""
    return Period(period.start - WINDOW + MICROSECOND, period.end - WINDOW + MICROSECOND)


class Feeder:
    def __init__(self, archive: Archive, topic: AcceptedTopic, seeds: Mapping[int, Seed]) -> None:
        self._archive, self._topic = archive, topic
        origin, self._shards = archive.state.origin, archive.state.shards
        assert origin
        first = self._first_history(origin) if len(seeds) < self._shards else Inputs()
        self._seeds = {
            shard: Bundle.from_bytes(seeds[shard].data) if shard in seeds else self._first_seed(shard, origin, first)
            for shard in range(self._shards)
        }
        # Ticks have been sent for the instants before `ticked`, and rows for those before `_sent`.
        self.ticked = self._sent = min(seed.period.start for seed in self._seeds.values())
        self._in_flight: deque[tuple[datetime, int]] = deque()

    def _first_history(self, origin: datetime) -> Inputs:
        """Records from before the first hour still set its state, whether or not their provider is registered yet."""
        view, before = self._archive.now(), Period(EARLIEST, _feeding(Period(origin, origin)).start)
        rules = archived_rules(self._archive, view)
        recent = Period(origin - history.look_back(rules), before.end)
        past = Inputs({TELEMETRY.name: self._archive.rows(TELEMETRY.name, view, recent).filter(~pl.col("late"))})
        for day in sorted({day_of(file.first) for file in self._archive.files(SETPOINTS.name, before)}):
            setpoints = self._archive.rows(SETPOINTS.name, view, day & before).filter(~pl.col("late"))
            past = history.needed_from(origin, history.extend(past, Inputs({SETPOINTS.name: setpoints})), rules)
        return history.needed_from(origin, history.extend(past, Inputs()), rules)

    def _first_seed(self, shard: int, origin: datetime, past: Inputs) -> Bundle:
        own = {
            table.name: pl.concat(
                [with_shard(past[table], self._shards), self._for_partners(past[table], self._rules())]
            )
            .filter(pl.col("shard") == shard)
            .drop("shard")
            for table in SIGNAL_TABLES
        }
        return Bundle(shard, Period(origin, origin), own)

    def _rules(self) -> Rules:
        return archived_rules(self._archive, self._archive.now())

    def _for_partners(self, rows: pl.DataFrame, rules: Rules) -> pl.DataFrame:
        """The rows of joint nodes and their members, for each other `shard` that judges one of the same group."""
        pairs = []
        if method_of(rules).reads_partners:
            registry = self._archive.current(PROVIDERS, self._archive.now()).select("provider", "pps").drop_nulls()
            for group in {frozenset(with_partners(registry, [node])) for node in registry["pps"].unique()}:
                shards = {shard_of(name, self._shards) for name in group}
                pairs += [(name, shard) for name in group for shard in shards - {shard_of(name, self._shards)}]
        return rows.join(pl.DataFrame(pairs, {"provider": pl.String, "shard": pl.Int32}, orient="row"), on="provider")

    def forward(self, tables: Mapping[str, pl.DataFrame]) -> None:
        """Rows that have just been archived, if their windows are already being fed."""
        span = _feeding(Period(self.ticked, self._sent))
        for table in SIGNAL_TABLES:
            if table.name in tables:
                self._send(table, tables[table.name].filter(self._wanted(table, span)))

    def advance(self, stored_until: datetime | None) -> bool:
        """Feeds one step towards the clock, unless the database is far behind. Says whether it did."""
        closed_until = self._archive.state.closed_until
        assert closed_until
        while self._in_flight and stored_until and self._in_flight[0][0] <= stored_until:
            self._in_flight.popleft()
        flooded = len(self._in_flight) > _STEPS_IN_FLIGHT or sum(rows for _, rows in self._in_flight) > _ROWS_IN_FLIGHT
        if self.ticked >= closed_until or flooded:
            # The open window is fed as it fills, so that little is left to do when it closes.
            if not flooded:
                self._send_until(self.ticked + WINDOW)
            return False
        step = Period(self.ticked, min(closed_until, self._step_end()))
        rows = self._send_until(step.end)
        self._tick(step)
        self._topic.clock(step.end)
        self._topic.flush()
        self.ticked = step.end
        self._in_flight.append((step.end, rows))
        return True

    def _step_end(self) -> datetime:
        day = day_of(self.ticked)
        rows = sum(file.rows for table in SIGNAL_TABLES for file in self._archive.files(table.name, day))
        providers = self._archive.current(PROVIDERS, self._archive.now()).height
        return day.end if rows < _LIGHT_DAY_ROWS and providers < _LIGHT_DAY_PROVIDERS else floor(self.ticked) + HOUR

    def _send_until(self, end: datetime) -> int:
        if end <= self._sent:
            return 0
        span, count = _feeding(Period(self._sent, end)), 0
        for table in SIGNAL_TABLES:
            files = {file.path: file for file in self._archive.files(table.name, span)}
            if table is SETPOINTS:
                late = (f for f in self._archive.files(table.name) if f.late_until and f.late_until >= self._sent)
                files |= {file.path: file for file in late}
            for scan in self._archive.scan(files.values()):
                rows = scan.filter(self._wanted(table, span)).select(*table.names, "late", "closed_until").collect()
                self._send(table, rows)
                count += rows.height
        self._sent = end
        return count

    def _wanted(self, table: Table, span: Period) -> pl.Expr:
        return span.holds("time") & ~pl.col("late") if table is TELEMETRY else span.holds(fed_at(table))

    def _send(self, table: Table, rows: pl.DataFrame) -> None:
        if rows.is_empty():
            return
        rules = self._rules()
        if table is SETPOINTS:
            self._topic.setpoints(rows)
        else:
            self._topic.readings(rows, max_age(rules))
        if method_of(rules).reads_partners:
            copies = self._for_partners(rows, rules)
            self._topic.copies(copies if table is SETPOINTS else candidates(copies, rules), table)

    def _tick(self, step: Period) -> None:
        """Each shard gets the reference rows that it needs with every step, so Flink keeps none."""
        hours = Period(floor(step.start), step.end)
        judging = method_of(rules := self._rules()).judging
        source = ArchiveSource(self._archive, self._archive.now(), rules)
        reference = source.reference(hours, (*judging, PARAMETERS)).within(hours)
        names: list[set[str]] = [set() for _ in range(self._shards)]
        for name in known_names(reference[PROVIDERS])["provider"].unique():
            names[shard_of(name, self._shards)].add(name)
        for shard in range(self._shards):
            seed = self._seeds.get(shard)
            start = max(step.start, seed.period.start) if seed else step.start
            if start >= step.end:
                continue
            own = reference.only(judging).about(with_partners(reference[PROVIDERS], names[shard]))
            tables = {**own.frames, PARAMETERS.name: reference[PARAMETERS], **(seed.tables if seed else {})}
            self._topic.tick(Bundle(shard, Period(start, step.end), tables))
            self._seeds.pop(shard, None)
