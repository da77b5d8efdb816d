"""The stream's results, and where it stands."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import polars as pl

from pipeline.period import HOUR, Period, day_start
from schemas.outputs import AT_RISK, FIGURES, FINDINGS, HOURS, SAMPLES
from sinks.timescale import frames
from sinks.timescale.database import Connection, value
from sinks.timescale.frames import LIVE, where


@dataclass(frozen=True)
class Deployment:
    database_id: str
    archive_id: str | None
    archive_batch: int
    archive_head: str | None
    origin: datetime | None
    settled_until: datetime | None
    has_prices: bool
    rules: dict[str, Any]

    @property
    def settled(self) -> Period | None:
        return Period(self.origin, self.settled_until) if self.origin and self.settled_until else None


@dataclass(frozen=True)
class Seed:
    hour: datetime
    data: bytes


@dataclass
class Batch:
    """Results in the order in which Flink sent them."""

    rows: dict[str, list[pl.DataFrame]] = field(default_factory=dict)
    stored_until: dict[int, datetime] = field(default_factory=dict)
    at_risk: dict[int, pl.DataFrame] = field(default_factory=dict)
    seeds: dict[int, Seed] = field(default_factory=dict)
    offsets: dict[int, int] = field(default_factory=dict)


def deployment(connection: Connection) -> Deployment:
    columns = "database_id, archive_id, archive_batch, archive_head, origin, settled_until, has_prices, rules"
    return Deployment(*connection.execute(f"SELECT {columns} FROM varledger.deployment").fetchall()[0])


def stored_until(connection: Connection, shards: int) -> datetime | None:
    """The first instant that some shard has not stored yet."""
    until: datetime | None = value(
        connection, "SELECT min(stored_until) FROM varledger.shards HAVING count(*) = %s", shards
    )
    return until


def seeds(connection: Connection) -> dict[int, Seed]:
    rows = connection.execute("SELECT shard, seed_hour, seed FROM varledger.shards WHERE seed IS NOT NULL")
    return {shard: Seed(hour, data) for shard, hour, data in rows}


def writer_offsets(connection: Connection, topic_id: str) -> dict[int, int]:
    rows = connection.execute(
        "SELECT kafka_partition, next_offset FROM varledger.writer_offsets WHERE topic_id = %s", (topic_id,)
    )
    return dict(rows.fetchall())


def save_offsets(connection: Connection, topic_id: str, offsets: Mapping[int, int]) -> None:
    connection.cursor().executemany(
        "INSERT INTO varledger.writer_offsets VALUES (%s, %s, %s) "
        "ON CONFLICT (topic_id, kafka_partition) DO UPDATE SET next_offset = excluded.next_offset",
        [(topic_id, partition, offset) for partition, offset in offsets.items()],
    )


def mark_unsettled(connection: Connection, days: Iterable[datetime]) -> None:
    # An update, not "do nothing": it waits for a settler that is taking this very mark.
    connection.execute(
        "INSERT INTO varledger.unsettled_days SELECT unnest(%s::timestamptz[]) "
        "ON CONFLICT (day) DO UPDATE SET day = excluded.day",
        (sorted(set(days)),),
    )


def store(connection: Connection, batch: Batch, topic_id: str) -> None:
    """The results and the offsets that they came from, in one transaction. Storing them again changes nothing."""
    with connection.transaction():
        for table in (SAMPLES, FIGURES, HOURS, FINDINGS):
            rows = table.stack(*batch.rows.get(table.name, [])).unique(table.key, keep="last", maintain_order=True)
            if table is FIGURES and not rows.is_empty():
                _store_figures(connection, rows)
            elif not rows.is_empty():
                frames.upsert(connection, table, rows, None if table is FINDINGS else where("old.run = {}", LIVE))
            if table is HOURS and not rows.is_empty():
                mark_unsettled(connection, rows.select(day_start(pl.col("hour").unique())).to_series())
        for shard, until in batch.stored_until.items():
            _advance(connection, shard, until, batch)
        save_offsets(connection, topic_id, batch.offsets)


def _store_figures(connection: Connection, rows: pl.DataFrame) -> None:
    """Not those of an hour that a published run has taken, whose figures need not have the same names."""
    span = Period(*rows.select(pl.col("hour").min(), end=pl.col("hour").max() + HOUR).row(0))
    published = frames.all_of(frames.during(HOURS, span), where("run <> {}", LIVE))
    taken = frames.read(connection, HOURS.with_only(HOURS.key), published)
    frames.upsert(connection, FIGURES, rows.join(taken, on=HOURS.key, how="anti"))


def _advance(connection: Connection, shard: int, until: datetime, batch: Batch) -> None:
    """Flink repeats itself after a restore, so nothing here moves backwards."""
    moved = connection.execute(
        "INSERT INTO varledger.shards AS old VALUES (%s, %s) ON CONFLICT (shard) DO UPDATE "
        "SET stored_until = excluded.stored_until WHERE old.stored_until <= excluded.stored_until",
        (shard, until),
    )
    if moved.rowcount:
        connection.execute("DELETE FROM varledger.hours_at_risk WHERE shard = %s", (shard,))
        if not (at_risk := batch.at_risk[shard]).is_empty():
            frames.copy_in(connection, frames.relation(AT_RISK.name), at_risk.with_columns(shard=shard), AT_RISK)
    if seed := batch.seeds.get(shard):
        connection.execute(
            "UPDATE varledger.shards SET seed_hour = %s, seed = %s WHERE shard = %s AND (seed_hour <= %s) IS NOT FALSE",
            (seed.hour, seed.data, shard, seed.hour),
        )
