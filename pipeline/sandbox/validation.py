"""§4: the samples and hours of modalities A, B and C, which are the modes U, Q and PF."""

import polars as pl

from pipeline.additional import with_additional
from pipeline.exact import divide
from pipeline.figures import listed
from pipeline.inputs import Inputs
from pipeline.methods.base import Take, Verdicts
from pipeline.period import Period
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import VALID, Q, U, fresh, why_invalid
from pipeline.sandbox.terms import plant_terms, provider_terms
from pipeline.setpoints import in_force, operating_mode
from pipeline.validation.hours import concluded, totals
from pipeline.validation.requirement import q_required
from pipeline.validation.terms import along, direction_of
from schemas.codes import JUDGED_OUTCOMES, Direction, Mode, Outcome, Reason
from schemas.inputs import MODULES
from schemas.other_rulebooks import MODULE_READINGS
from schemas.outputs import SAMPLES

SIGNED_REQUIRED, DIRECTION, TOLERANCE = pl.col("q_required_mvar"), pl.col("direction"), pl.col("tolerance")
REQUIRED, ASSIGNED = SIGNED_REQUIRED.abs(), pl.col("additional_mvar")
DELIVERED = along(DIRECTION, Q, -Q)
_JOINT, _REASON = pl.col("joint"), pl.col("reason")
_READING = ["reading_time", "p_mw", "q_mvar", "u_kv", "reading_valid", "reading_origin"]
_OUTCOMES = {
    **dict.fromkeys([Reason.NO_SETPOINT, Reason.SETPOINT_OFF, Reason.OUTAGE], Outcome.EXCLUDED),
    **dict.fromkeys([Reason.IN_BAND, Reason.VOLTAGE_IN_RANGE, Reason.NODE_IN_BAND], Outcome.COMPLIES),
    **dict.fromkeys([Reason.AT_CAPACITY, Reason.MODULES_AT_CAPACITY], Outcome.SATURATED),
    **dict.fromkeys([Reason.BELOW_BAND, Reason.ABOVE_BAND], Outcome.FAILS),
}
FIGURES = {
    **{f"pen_{way}_sum_mvar": f"Σ QPEN, the penalties of the {way} samples" for way in Direction},
    **{f"n_{way}": f"n, the {way} samples judged. An S2 hour's {way} energy is Σ QPEN / n" for way in Direction},
}


def band() -> dict[str, pl.Expr]:
    """The edges do not comply. In modality A a synchronous plant has one only, and none inside the dead band."""
    error = pl.col("setpoint_value") - U
    one_sided = pl.col("synchronous") & (pl.col("setpoint_mode") == Mode.U)
    inside = error.abs() < pl.col("setpoint.dead_band_kv")
    return {
        "band_low_mvar": pl.when(~one_sided | (~inside & (error > 0))).then(SIGNED_REQUIRED - TOLERANCE),
        "band_high_mvar": pl.when(~one_sided | (~inside & (error < 0))).then(SIGNED_REQUIRED + TOLERANCE),
    }


def in_band() -> pl.Expr:
    return (Q > pl.col("band_low_mvar")).fill_null(True) & (Q < pl.col("band_high_mvar")).fill_null(True)


def saturation() -> pl.Expr:
    """Asked for more than its assigned capacity, and giving it: itself, or its modules together.

    A member of a node that fails complies only so, whatever was asked.
    """
    asked = _JOINT | (REQUIRED > ASSIGNED)
    return (
        pl.when(asked & (DELIVERED >= ASSIGNED))
        .then(pl.lit(Reason.AT_CAPACITY))
        .when(asked & (along(DIRECTION, "modules_q", -pl.col("modules_q")) >= ASSIGNED))
        .then(pl.lit(Reason.MODULES_AT_CAPACITY))
    )


def penalty() -> pl.Expr:
    """QPEN: |Q required − Q| within the assigned capacity, and |Q assigned − Q| beyond it.

    A member is not told a requirement by the operator, so it is held to its node's.
    """
    owed = pl.min_horizontal(REQUIRED, ASSIGNED)
    return pl.when(pl.col("outcome") == Outcome.FAILS).then((owed - DELIVERED).abs()).fill_null(0)


def judge_samples(take: Take, inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
    """Each plant's. A member's has its node's setpoint, requirement and band, and its own reading."""
    plants = plant_terms(inputs, rules, period)
    if plants.is_empty():
        return SAMPLES.empty()
    terms = provider_terms(plants, inputs, rules, period)
    points = take(pl.concat([terms["provider"], plants["plant"]]))
    followed = (
        in_force(points.join(terms, on=["provider", "hour"]), holds=pl.lit(True))
        .with_columns(q_required_mvar=pl.when(VALID).then(q_required()))
        .with_columns(**band(), direction=direction_of(pl.when(REQUIRED == 0).then(Q).otherwise(SIGNED_REQUIRED)))
        .with_columns(followed=VALID & in_band(), not_valid=why_invalid(), excess=DELIVERED > REQUIRED)
        .drop(_READING)
    )
    samples = (
        followed.join(plants.select("provider", "hour", "plant", "joint", "outage"), on=["provider", "hour"])
        .with_columns(provider="plant")
        .join(points.select("provider", "time", *_READING), on=["provider", "time"])
        .pipe(with_additional, plants.with_columns(provider="plant"), inputs)
        .pipe(_with_modules, inputs, rules)
        .with_columns(additional_mvar=along(DIRECTION, "additional_gen", "additional_abs"))
        .with_columns(reason=_reason())
        .with_columns(outcome=_REASON.replace_strict(_OUTCOMES, default=Outcome.INVALID, return_dtype=pl.String))
    )
    judged = pl.col("outcome").is_in(JUDGED_OUTCOMES)
    return SAMPLES.conform(
        samples.with_columns(
            pl.when(judged).then(
                pl.col("q_required_mvar", "direction", "band_low_mvar", "band_high_mvar", "additional_mvar")
            ),
            pen_additional_mvar=penalty(),
            operating_mode=operating_mode(),
        )
    )


def _reason() -> pl.Expr:
    unbounded = pl.col("band_low_mvar").is_null() & pl.col("band_high_mvar").is_null()
    within = pl.when(unbounded).then(pl.lit(Reason.VOLTAGE_IN_RANGE)).otherwise(pl.lit(Reason.IN_BAND))
    beyond = pl.when(pl.col("excess") & ~_JOINT).then(pl.lit(Reason.ABOVE_BAND))
    return pl.coalesce(
        pl.when("outage").then(pl.lit(Reason.OUTAGE)),
        "why_excluded",
        pl.when(_JOINT & pl.col("not_valid").is_not_null()).then(pl.lit(Reason.NODE_NOT_VALID)),
        pl.when("followed").then(pl.when(_JOINT).then(pl.lit(Reason.NODE_IN_BAND)).otherwise(within)),
        why_invalid(),
        saturation(),
        beyond,
        pl.lit(Reason.BELOW_BAND),
    )


def _with_modules(samples: pl.DataFrame, inputs: Inputs, rules: Rules) -> pl.DataFrame:
    """Adds `modules_q`: the sum of its modules' Q, if each has a fresh one."""
    readings, sums = inputs[MODULE_READINGS], []
    for (module,), own in inputs[MODULES].join(readings, on="provider", how="semi").group_by("module"):
        rows = readings.filter(module=module).select("provider", "q_mvar", taken="time")
        sums.append(
            fresh(samples.join(own, on="provider", how="semi").select("provider", "time"), rows, "taken", rules)
        )
    if not sums:
        return samples.with_columns(modules_q=pl.lit(None, pl.Int64))
    summed = pl.concat(sums).group_by("provider", "time").agg(modules_q=pl.when(Q.null_count() == 0).then(Q.sum()))
    return samples.join(summed, on=["provider", "time"], how="left")


def judge_hours(samples: pl.DataFrame, rules: Rules) -> Verdicts:
    """QPENAD = Σ QPEN / n, where n counts the judged samples of that direction."""
    hours = totals(samples, rules, **{f"n_{way}": DIRECTION == way for way in Direction})
    for way in Direction:
        energy, count = f"pen_{way}_additional_mvarh", pl.col(f"n_{way}")
        hours = hours.with_columns(
            pl.col(energy).alias(f"pen_{way}_sum_mvar"), divide(pl.col(energy), pl.when(count > 0).then(count))
        )
    names = list(FIGURES)
    return Verdicts(concluded(hours), listed(hours.filter(pl.col("analysed") > 0), names[:2], names[2:]))
