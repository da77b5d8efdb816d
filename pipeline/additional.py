"""The additional capacity that each provider owes at each instant."""

import polars as pl

from pipeline.inputs import Inputs
from pipeline.period import HOUR
from pipeline.sampling import latest
from schemas.codes import Direction
from schemas.inputs import ADDITIONAL
from schemas.markets import AWARDS

PLANT_HOUR = ["provider", "hour", "direction"]


def by_direction(hourly: pl.DataFrame) -> pl.DataFrame:
    """From `gen_mvar` and `abs_mvar` to a row with `mvar` for each `direction`."""
    return pl.concat(
        hourly.select("provider", "hour", direction=pl.lit(direction.value), mvar=f"{direction}_mvar")
        for direction in Direction
    )


def steps(inputs: Inputs) -> pl.DataFrame:
    """Each plant's `awards`, and where it has none its `additional`. `minutes` says how long each row lasts."""
    awards = inputs[AWARDS].with_columns(hour=pl.col("time").dt.truncate(HOUR))
    plain = by_direction(inputs[ADDITIONAL]).join(awards, on=PLANT_HOUR, how="anti").with_columns(time="hour")
    return lasting(pl.concat([awards, plain], how="diagonal"), PLANT_HOUR)


def lasting(rows: pl.DataFrame, within: list[str]) -> pl.DataFrame:
    """Adds `minutes`: from each row's `time` to its group's next, or to the end of its `hour`."""
    end = pl.col("time").shift(-1).over(within).fill_null(pl.col("hour") + HOUR)
    return rows.sort("time").with_columns(minutes=(end - pl.col("time")).dt.total_minutes())


def with_additional(points: pl.DataFrame, plants: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """Adds `additional_gen` and `additional_abs`. P.O. 7.4 §6.2.2: a joint node has the sum of its members'."""
    if inputs[ADDITIONAL].is_empty() and inputs[AWARDS].is_empty():
        return points.with_columns(pl.lit(0, pl.Int64).alias(f"additional_{direction}") for direction in Direction)
    changes = steps(inputs).with_columns(change=pl.col("mvar") - pl.col("mvar").shift(fill_value=0).over(PLANT_HOUR))
    levels = (
        changes.rename({"provider": "plant"})
        .join(plants.select("plant", "provider", "hour").unique(), on=["plant", "hour"], how="left")
        .group_by(pl.coalesce("provider", "plant"), "hour", "time")
        .agg(pl.col("change").filter(direction=way.value).sum().alias(f"additional_{way}") for way in Direction)
        .sort("time")
        .select("provider", pl.col("^additional_.*$").cum_sum().over("provider", "hour"), since="time")
    )
    owed = pl.when(pl.col("since") >= pl.col("hour")).then(pl.col("^additional_(gen|abs)$")).otherwise(0)
    return latest(points, levels, "since").with_columns(owed).drop("since")
