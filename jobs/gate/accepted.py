"""Writing the topic that Flink reads. A shard is a partition, so its records stay in order.

A message is a JSON array, which Flink unrolls into rows that each have their own event time.
"""

import json
from datetime import datetime, timedelta

import polars as pl

from jobs import kafka
from jobs.bundles import Bundle, with_shard
from jobs.gate.clock import WINDOW
from jobs.settings import Settings
from pipeline.ingest.source import known_from
from pipeline.period import MICROSECOND, Period, micros
from pipeline.revisions import conflicting
from pipeline.sampling import instant_of
from schemas import wire
from schemas.inputs import SETPOINTS, TELEMETRY, unlabelled
from schemas.tables import Table

_READINGS_PER_MESSAGE = 4_000
_ROWS_PER_BUNDLE = 20_000


def fed_at(table: Table) -> pl.Expr:
    """The time whose window a row goes into. A late setpoint still binds from now on: it takes the first open one."""
    return pl.when("late").then(pl.col("closed_until") - WINDOW + MICROSECOND).otherwise(known_from(table))


class AcceptedTopic:
    def __init__(self, settings: Settings, shards: int) -> None:
        self._topic, self._sender, self._shards = settings.topics[wire.ACCEPTED], kafka.Sender(settings), shards

    def readings(self, rows: pl.DataFrame, max_age: timedelta) -> None:
        sent = TELEMETRY if rows["origin"].null_count() < rows.height else unlabelled(TELEMETRY)
        # Flink's ranking stores every reading that beats those before it, so the newest go first.
        newest_first = with_shard(rows.select(sent.names).reverse(), self._shards)
        for (shard,), own in newest_first.partition_by("shard", as_dict=True).items():
            for piece in own.with_columns(pl.col("time").cast(pl.Int64), max_age_s=max_age.seconds).iter_slices(
                _READINGS_PER_MESSAGE
            ):
                self._sender.send(self._topic, piece.write_json().encode(), shard)
        # Flink keeps one reading of each window. Those in conflict go past it, to be reported.
        self._packed(with_shard(conflicting(rows, TELEMETRY), self._shards).with_columns(_fed_at="time"), TELEMETRY)

    def setpoints(self, rows: pl.DataFrame) -> None:
        """Packed, not reduced: a revision can invalidate the last valid one."""
        self._packed(with_shard(rows, self._shards).with_columns(_fed_at=fed_at(SETPOINTS)), SETPOINTS)

    def copies(self, rows: pl.DataFrame, table: Table) -> None:
        """To the `shard` of each row, whose providers are judged on another's signals too."""
        self._packed(rows.with_columns(_fed_at=fed_at(table)), table)

    def _packed(self, rows: pl.DataFrame, table: Table) -> None:
        if rows.is_empty():
            return
        rows = rows.select(*table.names, "shard", instant=instant_of(pl.col("_fed_at"), WINDOW))
        for (shard, instant), own in rows.partition_by("shard", "instant", as_dict=True, include_key=False).items():
            for piece in own.iter_slices(_ROWS_PER_BUNDLE):
                bundle = Bundle(shard, Period(instant, instant + WINDOW), {table.name: piece})
                self._send(shard, "signals", micros(instant), bundle.to_text())

    def tick(self, tick: Bundle) -> None:
        self._send(tick.shard, "tick", micros(tick.period.end - WINDOW), tick.to_text())

    def clock(self, closed_until: datetime) -> None:
        """Flink's watermark comes from these records alone."""
        for shard in range(self._shards):
            self._send(shard, "clock", micros(closed_until - WINDOW), None)

    def _send(self, shard: int, kind: str, time: int, text: str | None) -> None:
        record = {"kind": kind, "shard": shard, "time": time, "text": text}
        self._sender.send(self._topic, json.dumps(record).encode(), shard)

    def flush(self) -> None:
        self._sender.flush()
