"""Typed batches of signals, cut down before they are converted. Every refusal still comes."""

from collections.abc import Callable

import numpy as np
import polars as pl

from pipeline.ingest import cells
from pipeline.keys import Keys
from pipeline.row_numbers import Integers, chosen
from schemas.codes import Centre, Mode
from schemas.inputs import SETPOINTS
from schemas.tables import UTC_TIME, Kind, Table

Sift = Callable[[Keys], Integers]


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
    return all(name in kinds and fits[kinds[name]](dtype) for name, dtype in schema.items())


def sifted(raw: pl.DataFrame, table: Table, sift: Sift | None) -> Integers:
    """The rows to convert."""
    if not sift or raw.is_empty() or not is_typed(raw.schema, table):
        return np.arange(raw.height)
    if raw["provider"].has_nulls() or raw["time"].has_nulls():
        return np.arange(raw.height)
    return _setpoints(raw, sift) if table is SETPOINTS else chosen(raw.height, sift(Keys(raw)), extremes(raw))


def extremes(values: pl.DataFrame) -> Integers:
    """The rows with each column's least and greatest value."""
    found: list[int | None] = []
    for column in values.select(pl.exclude(pl.Boolean, pl.String, pl.Categorical).to_physical()):
        if column.null_count() < len(column):
            found += [column.arg_min(), column.arg_max()]
    return np.array([row for row in found if row is not None], np.int64)


def _setpoints(raw: pl.DataFrame, sift: Sift) -> Integers:
    """Which setpoint counts depends on its name, mode and flags, so those must need no conversion."""
    value = pl.col("value").fill_nan(None) if raw.schema["value"].is_float() else pl.col("value")
    fits_64_bits = isinstance(dtype := raw.schema["value"], pl.Decimal) and dtype.precision <= 18
    rows = raw.with_columns(
        pl.col("provider", "mode").cast(pl.Categorical),
        value.to_physical().cast(pl.Int64, wrap_numerical=True) if fits_64_bits else value.to_physical(),
        valid=pl.col("valid").fill_null(True) if "valid" in raw else True,
        notified=pl.col("notified") if "notified" in raw else pl.lit(None, UTC_TIME),
    )
    keys, modes = Keys(rows), {mode: rows["mode"] == mode.value for mode in Mode}
    if (
        sum(own.sum() for own in modes.values()) < rows.height
        or not cells.text(names := keys.names()).equals(names)
        or names.str.starts_with("'").any()
    ):
        return np.arange(raw.height)
    if "centre" in raw and not set(raw["centre"].drop_nulls().unique()) <= set(Centre):
        return np.arange(raw.height)
    # Each mode has its own limits, and a power factor may not be zero.
    outermost = [extremes(rows.drop("time")), keys.scans.extremes()]
    for mode, size in ((Mode.U, pl.col("value")), (Mode.PF, pl.col("value").cast(pl.Float64).abs())):
        if (own := rows["valid"] & modes[mode]).any():
            outermost.append(extremes(rows.select(pl.when(own).then(size))))
    return chosen(raw.height, sift(keys), *outermost)
