"""P.O. 14.4 §29.3: the starts that the market asked for, verified against the meters."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import polars as pl

from pipeline import registry
from pipeline.inputs import Inputs, Loader
from pipeline.period import HOUR, Period, day_of
from pipeline.rulebooks.rules import Rules
from schemas.codes import Start
from schemas.inputs import METERS, PROVIDERS
from schemas.markets import TURBINE_METERS


def verified(starts: pl.DataFrame, load: Loader, rules: Rules) -> pl.DataFrame:
    """Adds `done`, which is empty while a meter value is missing. A cold start that proves hot is made one."""
    meters, found = _meters(starts, load, rules), []
    for start in starts.iter_rows(named=True):
        of_turbine = start["mode"] if start["start"] == Start.TURBINE else 0
        hours = rules.at(start["hour"], "starts.")["hot_within_h"]
        found.append(_verify(start, meters.get((start["unit"], of_turbine), {}), hours))
    checks = pl.DataFrame(found, schema={"done": pl.Boolean, "proved_hot": pl.Boolean}, orient="row")
    cheaper = pl.col("proved_hot") & (pl.col("start") == Start.COLD)
    return starts.hstack(checks).with_columns(
        start=pl.when(cheaper).then(pl.lit(Start.HOT)).otherwise("start"),
        start_eur=pl.when(cheaper).then(pl.coalesce("hot_start_eur", "start_eur")).otherwise("start_eur"),
    )


def _verify(start: Mapping[str, Any], metered: Mapping[datetime, int], hot_within: int) -> tuple[bool | None, bool]:
    """At its technical minimum in this hour, and below zero in an earlier one, back to 5 hours before its day."""
    earlier = Period(day_of(start["first_hour"]).start - hot_within * HOUR, start["hour"]).hours()["hour"].to_list()
    stopped = [hour for hour in earlier if metered.get(hour, 0) < 0]
    running = [hour for hour in earlier if stopped and hour < stopped[-1] and metered.get(hour, 0) > 0]
    hot = bool(running) and stopped[-1] - running[-1] < hot_within * HOUR
    if start["hour"] not in metered:
        return None, hot
    if metered[start["hour"]] < start["p_min_mw"]:
        return False, hot
    return True if stopped else False if all(hour in metered for hour in earlier) else None, hot


def _meters(starts: pl.DataFrame, load: Loader, rules: Rules) -> dict[tuple[str, int], dict[datetime, int]]:
    """By unit and turbine. Turbine 0 is the whole unit: the sum of its plants, if each has a value."""
    if starts.is_empty():
        return {}
    first, last = starts.select(pl.col("first_hour").min(), pl.col("hour").max()).row(0)
    span = Period(day_of(first).start - rules.greatest("starts.hot_within_h") * HOUR, last + HOUR)
    inputs = load(span, (PROVIDERS, METERS, TURBINE_METERS))
    own = Inputs({PROVIDERS.name: inputs[PROVIDERS].filter(pl.col("unit").is_in(starts["unit"].implode()))})
    energy = pl.col("p_mwh")
    units = (
        registry.plants(own, span)
        .join(inputs[METERS], left_on=["plant", "hour"], right_on=["provider", "hour"], how="left")
        .group_by("hour", "unit")
        .agg(pl.when(energy.null_count() == 0).then(energy.sum()), mode=pl.lit(0))
    )
    meters: dict[tuple[str, int], dict[datetime, int]] = {}
    for hour, unit, turbine, value in TURBINE_METERS.stack(units, inputs[TURBINE_METERS]).drop_nulls().rows():
        meters.setdefault((unit, turbine), {})[hour] = value
    return meters
