"""P.O. 7.4 §10.3: the samples of real-time and fixed setpoints."""

import polars as pl

from pipeline.inputs import Inputs
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import VALID, P, Q, why_invalid
from pipeline.setpoints import in_force, under_notice
from pipeline.validation.requirement import q_required
from pipeline.validation.study import under_study
from pipeline.validation.terms import NARROW, WIDE, along, direction_of
from schemas.codes import COMPLIANT_OUTCOMES, JUDGED_OUTCOMES, Outcome, Reason, Service

SIGNED_REQUIRED, DIRECTION = pl.col("q_required_mvar"), pl.col("direction")
# Magnitudes, measured along the requirement's direction.
REQUIRED, DELIVERED = SIGNED_REQUIRED.abs(), pl.col("delivered")
MANDATORY, ADDITIONAL = pl.col("mandatory_mvar"), pl.col("additional_mvar")
CAPACITY = MANDATORY + ADDITIONAL
LOW, HIGH = pl.col("low"), pl.col("high")

_VERDICT, _OUTCOME = pl.col("verdict"), pl.col("outcome")
_SAMPLE = ["provider", "time"]


def judge(samples: pl.DataFrame, inputs: Inputs, rules: Rules) -> pl.DataFrame:
    samples = rules.attach(samples, "setpoint.gain", "setpoint.dead_band", "readings.")
    samples = in_force(samples, holds=pl.col("service") == Service.REALTIME)
    samples = under_study(samples, inputs, rules)
    judged = _against_setpoint(samples)
    # §6.1.1.b: during the notice period, meeting the new fixed setpoint is as good as meeting the old.
    noticed = under_notice(samples.filter(judged["outcome"] == Outcome.FAILS), inputs, rules)
    if noticed.is_empty():
        return judged
    early = _against_setpoint(noticed.with_columns(mean_required=None)).filter(_OUTCOME.is_in(COMPLIANT_OUTCOMES))
    early = early.sort("setpoint_time").unique(_SAMPLE, keep="first", maintain_order=True)
    return pl.concat([judged.join(early, on=_SAMPLE, how="anti"), early.select(judged.columns)])


def band() -> dict[str, pl.Expr]:
    """Annex 2's cases of εQ, as one band along the requirement."""
    idle = (REQUIRED > 0) & pl.col("has_idle_band") & VALID & (P <= 0)
    return {
        "low": pl.when(idle)
        .then(-NARROW)
        .when(REQUIRED <= pl.col("small_requirement"))
        .then(REQUIRED - WIDE)
        .otherwise(REQUIRED - NARROW),
        "high": REQUIRED + pl.when(idle).then(NARROW).otherwise(WIDE),
    }


def saturated() -> pl.Expr:
    """§10.3: asked for all its capacity or more, and giving all of it."""
    margin = pl.when(pl.col("readings.saturation_margin") == "narrow").then(NARROW).otherwise(0)
    return (REQUIRED >= CAPACITY) & (DELIVERED >= CAPACITY - margin)


def verdict() -> pl.Expr:
    """§10.3: the band's edges comply, except around a requirement of zero."""
    return (
        pl.when((REQUIRED == 0) & (DELIVERED >= WIDE))
        .then(pl.lit(Reason.NOT_ZERO))
        .when(DELIVERED.is_between(LOW, HIGH))
        .then(pl.lit(Reason.IN_BAND))
        .when(DELIVERED > HIGH)
        .then(pl.lit(Reason.ABOVE_BAND))
        .when(saturated())
        .then(pl.lit(Reason.AT_CAPACITY))
        .when(DELIVERED < LOW)
        .then(pl.lit(Reason.BELOW_BAND))
    )


def retributable() -> pl.Expr:
    """§10.3: at most the requirement, less the additional capacity where it asks for more than all of it."""
    limit = pl.when(REQUIRED > CAPACITY).then(REQUIRED - ADDITIONAL).otherwise(REQUIRED)
    return pl.when(_OUTCOME.is_in(COMPLIANT_OUTCOMES)).then(DELIVERED.clip(0, limit))


def penalisable() -> dict[str, pl.Expr]:
    """§10.3: the shortfall from what the plant could give, or the excess over the requirement."""
    owed = pl.min_horizontal(REQUIRED, CAPACITY)
    short = (_VERDICT == Reason.BELOW_BAND) & MANDATORY.is_not_null()
    above_mandatory = (owed - pl.max_horizontal(DELIVERED, MANDATORY)).clip(0)
    return {
        "pen_mandatory_mvar": pl.when(short)
        .then(owed - DELIVERED - above_mandatory)
        .when(_VERDICT.is_in([Reason.ABOVE_BAND.value, Reason.NOT_ZERO.value]))
        .then(DELIVERED - REQUIRED),
        "pen_additional_mvar": pl.when(short).then(above_mandatory),
    }


def towards_daily_payment() -> dict[str, pl.Expr]:
    """§11: the mandatory energy that was required, and how much of it was given."""
    required = pl.when(_OUTCOME.is_in(JUDGED_OUTCOMES)).then(pl.min_horizontal(REQUIRED, MANDATORY)).otherwise(0)
    return {"required_mandatory_mvar": required, "delivered_mandatory_mvar": DELIVERED.clip(0, required)}


def _against_setpoint(samples: pl.DataFrame) -> pl.DataFrame:
    excluded = pl.col("why_excluded").is_not_null()
    judged = _OUTCOME.is_in(JUDGED_OUTCOMES)
    q = pl.when(VALID).then(Q).when(pl.col("readings.invalid_sample") == "zero-q").then(0)
    contributions = {"retributable_mvar": retributable(), **penalisable(), **towards_daily_payment()}
    return (
        samples.with_columns(
            q_required_mvar=pl.when(q.is_not_null()).then(pl.coalesce("mean_required", q_required())), q=q
        )
        .with_columns(direction=direction_of(pl.when(REQUIRED == 0).then("q").otherwise(SIGNED_REQUIRED)))
        .with_columns(
            delivered=pl.when(REQUIRED == 0).then(pl.col("q").abs()).otherwise(SIGNED_REQUIRED.sign() * pl.col("q")),
            mandatory_mvar=along(DIRECTION, "mandatory_gen", "mandatory_abs"),
            additional_mvar=along(DIRECTION, "additional_gen", "additional_abs"),
            **band(),
        )
        .with_columns(verdict=verdict())
        .with_columns(
            reason=pl.coalesce("why_excluded", why_invalid(), _VERDICT),
            outcome=pl.when(excluded)
            .then(pl.lit(Outcome.EXCLUDED))
            .when(~VALID)
            .then(pl.lit(Outcome.INVALID))
            .when(_VERDICT == Reason.IN_BAND)
            .then(pl.lit(Outcome.COMPLIES))
            .when(_VERDICT == Reason.AT_CAPACITY)
            .then(pl.lit(Outcome.SATURATED))
            .otherwise(pl.lit(Outcome.FAILS)),
        )
        .with_columns(**{name: value.fill_null(0) for name, value in contributions.items()})
        .with_columns(
            q_required_mvar=pl.when(judged).then(SIGNED_REQUIRED),
            band_low_mvar=pl.when(SIGNED_REQUIRED < 0).then(-HIGH).otherwise(LOW),
            band_high_mvar=pl.when(SIGNED_REQUIRED < 0).then(-LOW).otherwise(HIGH),
        )
    )
