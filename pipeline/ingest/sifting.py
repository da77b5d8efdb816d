"""Typed batches of signals, cut down before they are converted. Every refusal still comes."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import polars as pl

from pipeline.ingest import cells
from pipeline.ingest.places import NUMBER, ORIGIN
from pipeline.keys import Integers, chosen
from schemas.codes import Centre, Mode
from schemas.inputs import SETPOINTS
from schemas.tables import UTC_TIME, Kind, Table

Sift = Callable[[pl.DataFrame], Integers]
_Given = TypeVar("_Given")
_Made = TypeVar("_Made")


def two_at_a_time(work: Callable[[_Given], _Made], batches: Iterable[_Given]) -> Iterator[_Made]:
    """In order. Two batches are worked on while the one before is used."""
    with ThreadPoolExecutor(2) as pool:
        under_way: deque[Future[_Made]] = deque()
        for batch in batches:
            under_way.append(pool.submit(work, batch))
            if len(under_way) > 2:
                yield under_way.popleft().result()
        yield from (future.result() for future in under_way)


def is_typed(schema: pl.Schema, table: Table) -> bool:
    """Whether each column already is what the table says, so that only its extremes can be wrong."""
    fits: dict[Kind, Callable[[pl.DataType], bool]] = {
        Kind.TIME: lambda dtype: isinstance(dtype, pl.Datetime) and dtype.time_zone is not None,
        Kind.TEXT: lambda dtype: dtype in (pl.String, pl.Categorical),
        Kind.FLAG: lambda dtype: dtype == pl.Boolean,
        Kind.WHOLE: lambda dtype: dtype.is_integer(),
        Kind.QUANTITY: lambda dtype: dtype.is_numeric(),
    }
    kinds = {column.name: column.kind for column in table.columns}
    return all(
        name in kinds and fits[kinds[name]](dtype) for name, dtype in schema.items() if name not in (ORIGIN, NUMBER)
    )


def sifted(raw: pl.DataFrame, table: Table, sift: Sift) -> pl.DataFrame:
    if raw.is_empty() or not is_typed(raw.schema, table) or raw["provider"].has_nulls() or raw["time"].has_nulls():
        return raw
    if table is SETPOINTS:
        return _setpoints(raw, sift)
    return raw[chosen(raw.height, sift(raw), extremes(raw.drop(ORIGIN, NUMBER)))]


def extremes(values: pl.DataFrame) -> Integers:
    ordered = values.select(pl.exclude(pl.Boolean, pl.String, pl.Categorical).to_physical())
    found = ordered.select(pl.all().arg_min(), pl.all().arg_max().name.suffix(" max"))
    return pl.concat(found.get_columns()).drop_nulls().cast(pl.Int64).to_numpy()


def _distinct(names: pl.Series) -> pl.Series:
    codes = names.drop_nulls().to_physical().to_numpy()
    return pl.Series(np.flatnonzero(np.bincount(codes)), dtype=pl.UInt32).cat.to(pl.Categorical).cast(pl.String)


def _setpoints(raw: pl.DataFrame, sift: Sift) -> pl.DataFrame:
    """Which setpoint counts depends on its name, mode and flags, so those must need no conversion."""
    rows = raw.with_columns(pl.col("provider", "mode").cast(pl.Categorical))
    names, modes = _distinct(rows["provider"]), _distinct(rows["mode"])
    if (
        rows["mode"].has_nulls()
        or not (set(modes) <= set(Mode) and cells.text(names).equals(names))
        or names.str.starts_with("'").any()
    ):
        return raw
    if "centre" in raw and not set(raw["centre"].drop_nulls().unique()) <= set(Centre):
        return raw
    value = pl.col("value").fill_nan(None) if raw.schema["value"].is_float() else pl.col("value")
    rows = rows.with_columns(
        value.to_physical().cast(pl.Float64),
        valid=pl.col("valid").fill_null(True) if "valid" in raw else True,
        notified=pl.col("notified") if "notified" in raw else pl.lit(None, UTC_TIME),
    )
    # Each mode has its own limits, and a power factor may not be zero.
    of_modes = {mode: pl.when(pl.col("valid") & (pl.col("mode") == mode)).then("value") for mode in (Mode.U, Mode.PF)}
    limited = {mode: size.abs() if mode is Mode.PF else size for mode, size in of_modes.items() if mode in set(modes)}
    values = rows.select(pl.exclude("provider", "mode", ORIGIN, NUMBER), **{f"_{m}": v for m, v in limited.items()})
    return raw[chosen(raw.height, sift(rows), extremes(values))]
