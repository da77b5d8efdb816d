"""Two changes to §10.3 that the regulator is studying (resolution of 2026, Tercero.3). Both are off by default.

The third, more samples per hour, is the parameter `sampling.samples_per_hour`.
"""

import polars as pl

from pipeline.exact import MILLION, divide
from pipeline.inputs import Inputs
from pipeline.revisions import winners
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import VALID, U, instant_of, trail
from pipeline.setpoints import IS_VALID, look_up
from pipeline.validation.requirement import q_required
from schemas.codes import Basis, Reason
from schemas.inputs import MASTERS, SETPOINTS, TELEMETRY

_SAMPLE = ["provider", "time"]


def under_study(samples: pl.DataFrame, inputs: Inputs, rules: Rules) -> pl.DataFrame:
    """Adds `mean_required`, and excludes the samples taken during a fast change of voltage."""
    if not trail(rules):
        return samples.with_columns(mean_required=pl.lit(None, pl.Int64))
    terms = rules.attach(samples, "study.").select(
        "provider", "u_nominal_kv", "q_max_mvar", pl.col(r"^(study|setpoint)\..*$"), instant="time"
    )
    own = inputs.about(samples["provider"].unique())
    readings = _readings_before_each_instant(own, rules).join(terms, on=["provider", "instant"])
    age = pl.col("instant") - pl.col("time")

    def within(key: str) -> pl.Expr:
        return age < pl.duration(seconds=pl.col(key))

    studied = (
        readings.with_columns(
            recent_u=pl.when(within("study.voltage_window_s")).then(U),
            required=pl.when(within("study.required_mean_s")).then(q_required()),
            fast_change=pl.col("study.voltage_change_pu") * pl.col("u_nominal_kv"),
        )
        .group_by("provider", time="instant")
        .agg(
            swing=pl.col("recent_u").max() - pl.col("recent_u").min(),
            fast_change=pl.col("fast_change").first(),
            total=pl.col("required").sum(),
            count=pl.col("required").count(),
        )
        .select(
            *_SAMPLE,
            too_fast=pl.col("swing") * MILLION > pl.col("fast_change"),
            mean_required=divide(pl.col("total"), pl.when(pl.col("count") > 0).then("count")),
        )
    )
    return samples.join(studied, on=_SAMPLE, how="left").with_columns(
        # A held or default setpoint does not move, and has no history of its own to average.
        mean_required=pl.when(VALID & (pl.col("setpoint_basis") == Basis.LATEST)).then("mean_required"),
        why_excluded=pl.coalesce(
            "why_excluded", pl.when(VALID & pl.col("too_fast")).then(pl.lit(Reason.FAST_VOLTAGE_CHANGE))
        ),
    )


def _readings_before_each_instant(inputs: Inputs, rules: Rules) -> pl.DataFrame:
    """The valid readings, with the last valid setpoint of their own time, for each instant that they bear on."""
    readings = (
        winners(inputs[TELEMETRY], TELEMETRY)
        .with_columns(reading_time="time", reading_valid="valid")
        .filter(VALID)
        .sort(_SAMPLE)
    )
    readings = look_up(readings, inputs[SETPOINTS], inputs[MASTERS], setpoint=IS_VALID)
    return pl.concat(
        readings.with_columns(instant=instant_of(pl.col("time"), rules.step) + later * rules.step)
        for later in range(trail(rules) // rules.step + 1)
    )
