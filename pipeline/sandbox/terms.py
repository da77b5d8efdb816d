"""Annex 4: what holds for a plant, or for a joint node, throughout an hour."""

import polars as pl

from pipeline import registry
from pipeline.capacity import mandatory_capacity
from pipeline.exact import fraction_of
from pipeline.inputs import Inputs
from pipeline.period import HOUR, Period
from pipeline.rulebooks.rules import Rules
from schemas.codes import Capability
from schemas.inputs import OUTAGES

_PROVIDER_HOUR = ["provider", "hour"]


def plant_terms(inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
    """For each `plant`, with the `provider` whose setpoint it follows. Qmax is its mandatory absorption at Pmax."""
    alone, plants = registry.each_on_its_own(inputs), registry.plants(inputs, period)
    parts = registry.parts(alone, period)
    at_full_power = plants.select(
        "hour", "u_nominal_kv", provider="plant", time="hour", p_mw="p_max_mw", u_kv="u_nominal_kv"
    )
    synchronous = parts.group_by("plant", "hour").agg(
        synchronous=(pl.col("capability") == Capability.SYNCHRONOUS).all()
    )
    return (
        plants.hstack(mandatory_capacity(at_full_power, parts, alone, rules).select("mandatory_abs"))
        .join(synchronous, on=["plant", "hour"])
        .join(_outages(plants, inputs), on=["plant", "hour"], how="left")
        .with_columns(pl.col("outage").fill_null(False), q_max_mvar=pl.coalesce("q_abs_mvar", "mandatory_abs"))
    )


def _outages(plants: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """§4: the hours for which the plant, or its node, declared that it cannot connect."""
    declared = pl.concat(
        plants.select("plant", "hour", name=who).join(inputs[OUTAGES], left_on="name", right_on="provider")
        for who in ("plant", "provider")
    )
    touched = declared.filter(pl.col("start") < pl.col("hour") + HOUR, pl.col("end") > pl.col("hour"))
    return touched.select("plant", "hour", outage=True).unique()


def provider_terms(plants: pl.DataFrame, inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
    """Qmax, ε and dB of whatever follows a setpoint. A node sums its members' Qmax."""
    summed = plants.group_by(_PROVIDER_HOUR).agg(pl.col("q_max_mvar").sum(), pl.col("synchronous").all())
    share = fraction_of(pl.col("sandbox.tolerance_share"), pl.col("q_max_mvar"))
    return (
        rules.attach(registry.providers(inputs, period).join(summed, on=_PROVIDER_HOUR), "sandbox.", "setpoint.gain")
        .with_columns(
            pl.when("at_connection_point")
            .then("sandbox.dead_band_kv")
            .otherwise(fraction_of(pl.col("sandbox.dead_band_share"), pl.col("u_nominal_kv")))
            .alias("setpoint.dead_band_kv"),
            tolerance=pl.min_horizontal("sandbox.tolerance_max_mvar", share),
        )
        .select(pl.exclude("^sandbox.*$"))
    )
