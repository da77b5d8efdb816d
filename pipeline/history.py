"""The little of the past that later samples depend on.

Long periods are judged in pieces, in files and in the stream alike. What one piece hands to the next is
not a separate kind of state: it is a few of the input rows, so the next piece is judged by the same functions.
"""

from datetime import datetime, timedelta

import polars as pl

from pipeline.centres import masters_from, views
from pipeline.inputs import Inputs
from pipeline.keys import Keys
from pipeline.methods import method_of
from pipeline.period import MICROSECOND, micros
from pipeline.registry import VALID_TO
from pipeline.revisions import winners
from pipeline.row_numbers import chosen, narrowed, where
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import candidates, max_age, trail
from pipeline.setpoints import IS_INSTRUCTION, IS_VALID, hold_span
from schemas.inputs import MASTERS, PROVIDERS, SETPOINTS, SIGNAL_TABLES, TELEMETRY


def look_back(rules: Rules) -> timedelta:
    """No reading older than this changes a sample."""
    return hold_span(rules) + max_age(rules) + trail(rules)


def extend(history: Inputs, more: Inputs) -> Inputs:
    return Inputs({table.name: table.stack(history[table], more[table]).rechunk() for table in SIGNAL_TABLES})


def needed_from(start: datetime, signals: Inputs, rules: Rules) -> Inputs:
    """The readings and setpoints on which the samples from `start` onwards depend."""
    readings = signals[TELEMETRY].filter(pl.col("time") >= start - look_back(rules))
    kept = [_landmarks(own, start, rules) for own in views(signals[SETPOINTS])]
    return Inputs(
        {
            TELEMETRY.name: winners(candidates(readings, rules), TELEMETRY),
            SETPOINTS.name: kept[0] if len(kept) == 1 else pl.concat(kept).unique(),
        }
    )


def _horizon(start: datetime, rules: Rules) -> datetime:
    """Of the setpoints up to this time, only the last ones matter."""
    return start - hold_span(rules) - trail(rules)


def _landmarks(setpoints: pl.DataFrame, start: datetime, rules: Rules) -> pl.DataFrame:
    """For each instant: the last row, the last valid one and the last instruction. And every open notice."""
    rows, is_open = winners(setpoints, SETPOINTS), pl.col("notified").is_not_null() & (pl.col("time") > start)
    keys, kinds = Keys(rows), rows.select(every=pl.col("time").is_not_null(), valid=IS_VALID, order=IS_INSTRUCTION)
    # A study looks between the instants too.
    step, horizon = 1 if trail(rules) else rules.step // MICROSECOND, micros(_horizon(start, rules))
    kept = narrowed(rows, chosen(rows.height, *(keys.lasts(where(kind), step, 1, horizon) for kind in kinds)))
    return pl.concat([kept.filter(~is_open), setpoints.filter(is_open).unique()])


def lacking_setpoints(start: datetime, reference: Inputs, past: Inputs, rules: Rules) -> set[str]:
    """The providers for which a setpoint older than those in `past` could still change a sample."""
    horizon, lacking = _horizon(start, rules), set()
    for master in masters_from(horizon, reference[MASTERS]):
        earlier = past[SETPOINTS].filter(pl.col("time") <= horizon, pl.col("centre").fill_null(master) == master)
        for names, decisive in method_of(rules).followers(reference[PROVIDERS].filter(VALID_TO > start)):
            lacking |= names - set(earlier.filter(decisive)["provider"])
    return lacking
