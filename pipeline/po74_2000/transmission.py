"""§10.2: a transmission owner carries out each instruction within 10 minutes, or 5 days for an off-load tap."""

import polars as pl

from pipeline.findings import report
from pipeline.inputs import Inputs
from pipeline.period import HOUR, Period, stamped
from pipeline.rulebooks.rules import Rules
from schemas.codes import TRANSMISSION, Finding, State
from schemas.other_rulebooks import MANOEUVRES
from schemas.outputs import HOURS


def _judged(inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
    rows = rules.attach(inputs[MANOEUVRES].filter(period.holds("time")), "manoeuvres.", time="time")
    allowed = (
        pl.when("off_load")
        .then(pl.duration(days="manoeuvres.off_load_days"))
        .otherwise(pl.duration(minutes="manoeuvres.limit_min"))
    )
    return rows.with_columns(due=pl.max_horizontal(pl.col("time") + allowed, "extended_to")).with_columns(
        met=(pl.col("executed") <= pl.col("due")).fill_null(False)
    )


def judge_hours(inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
    """An hour for each in which it was instructed, with the instructions given and those met."""
    return HOURS.conform(
        _judged(inputs, rules, period)
        .group_by("provider", hour=pl.col("time").dt.truncate(HOUR))
        .agg(analysed=pl.len(), compliant=pl.col("met").sum())
        .with_columns(
            service=pl.lit(TRANSMISSION),
            state=pl.when(pl.col("compliant") == pl.col("analysed")).then(pl.lit(State.S1)).otherwise(pl.lit(State.S2)),
        )
    )


def late_manoeuvres(inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
    done = pl.format("was done at {}", stamped(pl.col("executed"))).fill_null("is not done")
    late = _judged(inputs, rules, period).filter(~pl.col("met")).sort("element")
    said = late.group_by("provider", "time").agg(
        said=pl.format("{} was due by {}, and {}", "element", stamped(pl.col("due")), done).str.join("; ")
    )
    return report(said, Finding.LATE_MANOEUVRE, pl.col("said"), time="time")
