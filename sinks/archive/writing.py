"""Adding files to the archive."""

import io
import json
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import polars as pl

from pipeline.ingest.source import known_from
from pipeline.period import EARLIEST, LATEST, zone
from pipeline.spool import by_day
from schemas.archive import MESSAGES, stored_schema
from schemas.errors import Refusal
from schemas.inputs import BY_NAME, SETPOINTS
from sinks.archive.manifest import File, Manifest, State, digest

_PENDING = "pending"
_ROW_GROUP = 65_536


def placed_by(table: str) -> pl.Expr | None:
    """The time that decides a row's day."""
    if table == MESSAGES:
        return pl.col("arrival")
    if table == SETPOINTS.name:
        return known_from(SETPOINTS)
    time = BY_NAME[table].time
    return pl.col(time) if time else None


def encode(table: str, folder: str, rows: pl.DataFrame, *, by_provider: bool = False) -> tuple[File, bytes]:
    rows = rows.select(stored_schema(table).names())
    buffer = io.BytesIO()
    rows.write_parquet(buffer, compression="zstd", compression_level=1, row_group_size=_ROW_GROUP)
    data, when = buffer.getvalue(), placed_by(table)
    first, last = (EARLIEST, LATEST) if when is None else _span(rows, when)
    if table == SETPOINTS.name:
        last = _span(rows, pl.col("time"))[1]  # A notice matters until it binds.
    batches = _span(rows, pl.col("batch"))
    return File(
        path=f"{table}/{folder}/{batches[1]:012}-{secrets.token_hex(4)}.parquet",
        table=table,
        rows=rows.height,
        size=len(data),
        sha256=digest(data),
        first=first,
        last=last,
        batches=batches,
        providers=_span(rows, pl.col("provider")) if by_provider else None,
        late_until=rows.select(pl.col("closed_until").filter("late").max()).item() if "late" in rows else None,
    ), data


def _span(rows: pl.DataFrame, value: pl.Expr) -> tuple[Any, Any]:
    low, high = rows.select(value.min().alias("low"), value.max().alias("high")).row(0)
    return low, high


@contextmanager
def announced(manifest: Manifest, purpose: str, paths: list[str]) -> Iterator[None]:
    """Notes the files about to be written or replaced, so that after a crash `sweep` can remove the unlisted ones."""
    key = f"{_PENDING}/{purpose}-{secrets.token_hex(8)}.json"
    manifest.store.create(key, json.dumps(paths).encode())
    yield
    manifest.store.delete(key)


def sweep(manifest: Manifest, purpose: str, older_than: timedelta | None = None) -> None:
    for key, written in manifest.store.list(_PENDING).items():
        if key.startswith(f"{_PENDING}/{purpose}") and not (older_than and written > datetime.now(UTC) - older_than):
            manifest.refresh()
            for path in set(json.loads(manifest.store.read(key))) - manifest.files.keys():
                manifest.store.delete(path)
            manifest.store.delete(key)


class ArchiveWriter:
    """The gate's pen. Taking it ends any earlier gate's right to write."""

    def __init__(self, manifest: Manifest, deployment: str, shards: int) -> None:
        self.manifest = manifest
        gate = secrets.token_hex(8)
        while True:
            manifest.refresh()
            known = manifest.state or State(deployment=deployment, gate=gate, shards=shards)
            self.state = known.model_copy(update={"gate": gate})
            with suppress(FileExistsError):
                manifest.append("start", self.state, [])
                break
        sweep(manifest, "intake")

    def commit(self, tables: Mapping[str, pl.DataFrame], state: State) -> None:
        while True:
            self._catch_up()
            try:
                return self._commit(tables, state)
            except FileExistsError:
                # A compaction took the entry's number, which the rows carry.
                self._catch_up()
                sweep(self.manifest, "intake")

    def _commit(self, tables: Mapping[str, pl.DataFrame], state: State) -> None:
        batch = pl.lit(self.manifest.sequence + 1, pl.Int64)
        encoded = [
            encode(table, "all" if day == EARLIEST else f"{day.astimezone(zone()):%Y-%m-%d}", piece)
            for table, rows in tables.items()
            for day, piece in by_day(rows.with_columns(batch=batch), placed_by(table))
        ]
        with announced(self.manifest, "intake", [file.path for file, _ in encoded]):
            for file, data in encoded:
                self.manifest.store.create(file.path, data)
            self.manifest.append("intake", state, [file for file, _ in encoded])
        self.state = state

    def _catch_up(self) -> None:
        self.manifest.refresh()
        if self.manifest.state != self.state:
            raise Refusal("another gate is writing to this archive", "Stop one of the two", self.manifest.store.url(""))
