"""P.O. 7.4 §10.2 and §10.3: from an hour's samples to its state and energies."""

import polars as pl

from pipeline.exact import at_least, divide
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import VALID, P
from schemas.codes import COMPLIANT_OUTCOMES, JUDGED_OUTCOMES, Direction, Outcome, State
from schemas.outputs import ENERGY_CONTRIBUTIONS, HOURS, PENALISABLE_ADDITIONAL, PENALISABLE_MANDATORY, RETRIBUTABLE

_OUTCOME, _STATE = pl.col("outcome"), pl.col("state")
_ANALYSED, _COMPLIANT = pl.col("analysed"), pl.col("compliant")


def judge_hours(samples: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """Each energy is a sum over Annex 2's samples per hour."""
    return concluded(totals(samples, rules).with_columns(divide(pl.col("^.*_mvarh$"), rules.samples_per_hour)))


def concluded(hours: pl.DataFrame) -> pl.DataFrame:
    """S1 voids the penalties, and S2 the retribution."""
    return HOURS.conform(
        hours.with_columns(
            pl.col(RETRIBUTABLE).fill_null(0) * (_STATE == State.S1),
            pl.col(PENALISABLE_MANDATORY + PENALISABLE_ADDITIONAL).fill_null(0) * (_STATE == State.S2),
        )
    )


def at_risk(samples: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """The unfinished hours that can still be S1, unless one more sample fails."""
    remaining = pl.col("per_hour") - pl.col("taken")
    analysed, best = _ANALYSED + remaining, _COMPLIANT + remaining
    return (
        totals(samples, rules)
        .filter(remaining > 0, _state(analysed, best) == State.S1, _state(analysed, best - 1) == State.S2)
        .select("hour", "provider", "analysed", "compliant", remaining=remaining)
    )


def _state(analysed: pl.Expr, compliant: pl.Expr) -> pl.Expr:
    """S1 if at least 75 % of the analysed samples comply."""
    return (
        pl.when(analysed == 0)
        .then(pl.lit(State.NA))
        .when(at_least(compliant, pl.col("hour.compliant_share"), analysed))
        .then(pl.lit(State.S1))
        .otherwise(pl.lit(State.S2))
    )


def totals(samples: pl.DataFrame, rules: Rules, **more: pl.Expr) -> pl.DataFrame:
    """Each hour's state, and its sums: of the contributions, under the energies' names, and of any `more`."""
    addends = {
        energy.format(direction): pl.when(pl.col("direction") == direction).then(contribution)
        for energy, contribution in ENERGY_CONTRIBUTIONS.items()
        for direction in Direction
    } | {
        "taken": pl.lit(1),
        "analysed": _OUTCOME != Outcome.EXCLUDED,
        "compliant": _OUTCOME.is_in(COMPLIANT_OUTCOMES),
        "witnessed": _OUTCOME.is_in(JUDGED_OUTCOMES) & pl.col("regulating"),
        "valid": VALID,
        "sampled_p_sum_mw": pl.when(VALID).then(P),
        "required_mandatory_mvarh": pl.col("required_mandatory_mvar"),
        "delivered_mandatory_mvarh": pl.col("delivered_mandatory_mvar"),
    }
    sums = (
        samples.lazy()
        .select(
            "provider",
            "service",
            *(value.cast(pl.Int64).alias(name) for name, value in (addends | more).items()),
            per_hour=pl.col("per_hour") if "per_hour" in samples else pl.lit(rules.samples_per_hour),
            hour=pl.col("time").dt.truncate("1h"),
        )
        .group_by("provider", "hour", "service", "per_hour")
        .sum()
        .with_columns(sampled_p_sum_mw=pl.when(pl.col("valid") > 0).then("sampled_p_sum_mw"))
        .collect(engine="streaming")
    )
    return rules.attach(sums, "hour.").with_columns(state=_state(_ANALYSED, _COMPLIANT))
