"""P.O. 7.4 §10 and Annex 2: from telemetry to the hour's samples."""

from datetime import timedelta

import polars as pl

from pipeline.keys import Keys
from pipeline.period import MICROSECOND
from pipeline.revisions import winners
from pipeline.row_numbers import Integers, narrowed, picked
from pipeline.rulebooks.rules import Rules
from schemas.codes import Reason
from schemas.inputs import TELEMETRY

P, Q, U = pl.col("p_mw"), pl.col("q_mvar"), pl.col("u_kv")
FRESH = pl.col("reading_time").is_not_null()
_SIGNAL_MISSING = P.is_null() | Q.is_null() | U.is_null()
VALID = FRESH & pl.col("reading_valid") & ~_SIGNAL_MISSING


def instant_of(when: pl.Expr, step: timedelta) -> pl.Expr:
    """The first instant at or after a time: a reading exactly on an instant belongs to it."""
    return (when - MICROSECOND).dt.truncate(step) + step


def max_age(rules: Rules) -> timedelta:
    return timedelta(seconds=rules.greatest("sampling.max_age_s"))


def trail(rules: Rules) -> timedelta:
    """How much of the raw telemetry before an instant counts too. None does, except in a study."""
    return timedelta(seconds=max(rules.greatest("study.voltage_window_s"), rules.greatest("study.required_mean_s")))


def candidates(telemetry: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """The readings that can become samples: the last time before each instant, if it is recent enough.

    Applying it to any pieces of the telemetry first changes no sample.
    """
    return narrowed(telemetry, candidate_rows(Keys(telemetry), rules))


def candidate_rows(keys: Keys, rules: Rules) -> Integers:
    step, oldest = rules.step // MICROSECOND, max(max_age(rules), trail(rules)) // MICROSECOND
    recent = keys.timed(lambda time: time // -step * -step - time <= oldest)
    return recent if trail(rules) else keys.lasts(recent, step, 1)


def latest(instants: pl.DataFrame, rows: pl.DataFrame, time: str) -> pl.DataFrame:
    """Joins each provider's last row at or before each instant."""
    return instants.hstack(picked(rows.drop("provider"), Keys(rows, time).last_by(Keys(instants))))


def as_readings(telemetry: pl.DataFrame) -> pl.DataFrame:
    """The winning rows, under the names that samples give them."""
    names = {"time": "reading_time", "valid": "reading_valid", "origin": "reading_origin"}
    return winners(telemetry, TELEMETRY).select(TELEMETRY.names).drop("revision").rename(names)


def sample(instants: pl.DataFrame, telemetry: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """A sample is the last reading at or before the instant, not a mean. One too old is no reading."""
    return fresh(instants, as_readings(telemetry), "reading_time", rules)


def fresh(instants: pl.DataFrame, readings: pl.DataFrame, time: str, rules: Rules) -> pl.DataFrame:
    """Joins each provider's last row, if it is recent enough."""
    sampled = latest(rules.attach(instants, "sampling.max_age_s", time="time"), readings, time)
    recent = pl.col("time") - pl.col(time) <= pl.duration(seconds=pl.col("sampling.max_age_s"))
    return sampled.with_columns(pl.when(recent).then(pl.col(readings.drop("provider").columns)))


def why_invalid() -> pl.Expr:
    """P.O. 7.4 §10: a sample is invalid when a measurement that it needs does not arrive valid."""
    return (
        pl.when(~FRESH)
        .then(pl.lit(Reason.NO_FRESH_READING))
        .when(~pl.col("reading_valid"))
        .then(pl.lit(Reason.READING_NOT_VALID))
        .when(_SIGNAL_MISSING)
        .then(pl.lit(Reason.SIGNAL_MISSING))
    )
