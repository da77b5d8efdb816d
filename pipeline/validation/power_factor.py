"""P.O. 7.4 §10.1: the power factor service, from hourly meters."""

import polars as pl

from pipeline import registry
from pipeline.capacity import mandatory_capacity
from pipeline.exact import THOUSAND, reactive_at
from pipeline.findings import report
from pipeline.inputs import Inputs
from pipeline.period import Period
from pipeline.rulebooks.rules import Rules
from schemas.codes import Capability, Finding, Service, State
from schemas.inputs import METERS, POWER_FACTOR_RANGES
from schemas.outputs import HOURS

_P, _Q = pl.col("metered_p_mwh"), pl.col("metered_q_mvarh")
_LOW, _HIGH = pl.col("range_low_mvarh"), pl.col("range_high_mvarh")
_PROVIDER_HOUR = ["provider", "hour"]


def judge_metered_hours(inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
    hours = (
        registry.providers(inputs, period)
        .filter(pl.col("service") == Service.POWER_FACTOR)
        .join(inputs[METERS], on=_PROVIDER_HOUR, how="left")
        .join(inputs[POWER_FACTOR_RANGES], on=_PROVIDER_HOUR, how="left")
        .rename({"p_mwh": "metered_p_mwh", "q_mvarh": "metered_q_mvarh"})
        # The meter has no voltage, so capacity is taken at the hour's mean power and nominal voltage.
        .with_columns(time="hour", p_mw=_P, u_kv="u_nominal_kv")
    )
    if hours.is_empty():
        return HOURS.empty()
    hours = mandatory_capacity(hours, registry.parts(inputs, period), inputs, rules)
    mandatory = pl.col("capacity.rd413_power_factor")
    edges = [
        reactive_at(_P, pl.coalesce(pl.col("pf_1") * THOUSAND, -mandatory)),
        reactive_at(_P, pl.coalesce(pl.col("pf_2") * THOUSAND, mandatory)),
    ]
    return HOURS.conform(
        rules.attach(hours, "capacity.rd413_power_factor")
        .with_columns(range_low_mvarh=pl.min_horizontal(edges), range_high_mvarh=pl.max_horizontal(edges))
        .with_columns(
            pen_gen_mandatory_mvarh=_penalisable(_Q - _HIGH, "mandatory_gen"),
            pen_abs_mandatory_mvarh=_penalisable(_LOW - _Q, "mandatory_abs"),
        )
        .with_columns(
            state=pl.when(_P.is_null() | _Q.is_null())
            .then(pl.lit(State.NA))
            .when(pl.col("pen_gen_mandatory_mvarh") + pl.col("pen_abs_mandatory_mvarh") > 0)
            .then(pl.lit(State.S2))
            .otherwise(pl.lit(State.S1))
        )
    )


def _penalisable(beyond_range: pl.Expr, capacity: str) -> pl.Expr:
    """§10.1: the distance to the range, limited by Orden TED/749/2020's capacity where that applies."""
    distance = beyond_range.clip(0).fill_null(0)
    limited = pl.col("capability") == Capability.TED749
    return pl.when(limited).then(pl.min_horizontal(distance, capacity)).otherwise(distance)


def missing_meters(hours: pl.DataFrame) -> pl.DataFrame:
    unmetered = hours.filter(pl.col("service") == Service.POWER_FACTOR, pl.col("state") == State.NA)
    return report(unmetered, Finding.MISSING_METER, "no meter value, so the hour is NA")
