"""The little of the past that later samples depend on.

Long periods are judged in pieces, in files and in the stream alike. What one piece hands to the next is
not a separate kind of state: it is a few of the input rows, so the next piece is judged by the same functions.
"""

from datetime import datetime, timedelta

import polars as pl

from pipeline.inputs import Inputs
from pipeline.revisions import conflicting, winners
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import candidates, instant_of, max_age
from pipeline.setpoints import IS_INSTRUCTION, IS_VALID, hold_span
from schemas.inputs import SETPOINTS, SIGNAL_TABLES, TELEMETRY


def look_back(rules: Rules) -> timedelta:
    """No reading older than this changes a sample."""
    return hold_span(rules) + max_age(rules)


def thin(telemetry: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """Far fewer readings, with the same samples and findings."""
    hour = pl.col("time").dt.truncate("1h")
    signs_of_life = telemetry.filter(pl.struct("provider", hour).is_first_distinct())
    return TELEMETRY.stack(candidates(telemetry, rules), conflicting(telemetry, TELEMETRY), signs_of_life)


def extend(history: Inputs, more: Inputs) -> Inputs:
    return Inputs({table.name: table.stack(history[table], more[table]) for table in SIGNAL_TABLES})


def needed_from(start: datetime, signals: Inputs, rules: Rules) -> Inputs:
    """The readings and setpoints on which the samples from `start` onwards depend."""
    readings = signals[TELEMETRY].filter(pl.col("time") >= start - look_back(rules))
    return Inputs(
        {
            TELEMETRY.name: winners(candidates(readings, rules), TELEMETRY),
            SETPOINTS.name: _landmarks(signals[SETPOINTS], start, rules),
        }
    )


def _landmarks(setpoints: pl.DataFrame, start: datetime, rules: Rules) -> pl.DataFrame:
    """For each instant: the last row, the last valid one and the last instruction. And every open notice."""
    time = pl.col("time")
    rows = winners(setpoints, SETPOINTS).with_columns(
        _instant=instant_of(time, rules.step).clip(lower_bound=start - hold_span(rules))
    )
    lasts = [time, pl.when(IS_VALID).then(time), pl.when(IS_INSTRUCTION).then(time)]
    kept = rows.filter(pl.any_horizontal(time == last.max().over("provider", "_instant") for last in lasts))
    notices = setpoints.filter(pl.col("notified").is_not_null(), time > start)
    return pl.concat([kept.drop("_instant"), notices]).unique(SETPOINTS.names)
