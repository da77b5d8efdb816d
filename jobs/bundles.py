"""What the gate, the Flink job and the writer send each other."""

import base64
import io
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from jobs.messages import decode, encode
from pipeline.inputs import Inputs
from pipeline.period import Period, from_micros, micros
from schemas.inputs import SIGNAL_TABLES

_SCHEMA = "bundle"


@dataclass(frozen=True)
class Bundle:
    """Tables about a shard and the instants of a period.

    A *tick*, from the gate, asks for the period to be judged and carries the reference tables for it. If it
    has signal tables too, they are a seed: the shard's history at the period's start.
    """

    shard: int
    period: Period
    tables: Mapping[str, pl.DataFrame]

    def to_bytes(self) -> bytes:
        tables = {}
        for name, rows in self.tables.items():
            rows.write_ipc(buffer := io.BytesIO(), compression="zstd", compat_level=pl.CompatLevel.oldest())
            tables[name] = buffer.getvalue()
        span = {"start_us": micros(self.period.start), "end_us": micros(self.period.end)}
        return encode(_SCHEMA, {"shard": self.shard, **span, "tables": tables})

    @classmethod
    def from_bytes(cls, data: bytes) -> "Bundle":
        record = decode(_SCHEMA, data)
        period = Period(from_micros(record["start_us"]), from_micros(record["end_us"]))
        return cls(record["shard"], period, {name: pl.read_ipc(rows) for name, rows in record["tables"].items()})

    def to_text(self) -> str:
        return base64.b64encode(self.to_bytes()).decode()

    @classmethod
    def from_text(cls, text: str) -> "Bundle":
        return cls.from_bytes(base64.b64decode(text))

    @property
    def signals(self) -> Inputs:
        return Inputs(self.tables).only(SIGNAL_TABLES)


def shard_of(provider: str, shards: int) -> int:
    return zlib.crc32(provider.encode()) % shards


def with_shard(rows: pl.DataFrame, shards: int) -> pl.DataFrame:
    names = rows["provider"].unique()
    numbers = [shard_of(name, shards) for name in names]
    if rows.is_empty():
        return rows.with_columns(shard=pl.lit(0, pl.Int32))
    return rows.with_columns(shard=pl.col("provider").replace_strict(names, numbers, return_dtype=pl.Int32))
