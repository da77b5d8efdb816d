"""Every sample of a period, for the services that are validated on telemetry."""

import polars as pl

from pipeline import registry
from pipeline.capacity import mandatory_capacity
from pipeline.inputs import Inputs
from pipeline.period import Period
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import VALID, sample
from pipeline.setpoints import follow, hold_span
from pipeline.validation import basic_voltage, setpoint_service
from pipeline.validation.terms import hourly_terms
from schemas.codes import OperatingMode, Outcome, Service
from schemas.inputs import APPLICATION, SETPOINTS, TELEMETRY
from schemas.outputs import SAMPLES


def judge_samples(inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
    """A row for each registered provider and instant, whether or not it sent anything.

    The period starts on an hour. `inputs` holds the signals that `history.needed_from` its start keeps.
    """
    parts = registry.parts(inputs, period)
    terms = hourly_terms(inputs, parts, rules, period)
    if terms.is_empty():
        return SAMPLES.empty()
    times = Period(period.start - hold_span(rules), period.end).every(rules.step, "time")
    instants = terms.select("provider").unique().sort("provider").join(times, how="cross", maintain_order="left_right")
    samples = (
        follow(sample(instants, inputs[TELEMETRY], rules), inputs[SETPOINTS], inputs[APPLICATION], rules)
        .with_columns(hour=pl.col("time").dt.truncate("1h"))
        .join(terms, on=["provider", "hour"], maintain_order="left")
    )
    trusted = samples.select("provider", "time", "hour", "u_nominal_kv", pl.when(VALID).then(pl.col("p_mw", "u_kv")))
    samples = samples.hstack(mandatory_capacity(trusted, parts, inputs, rules).select("mandatory_gen", "mandatory_abs"))
    judged = []
    for (basic,), rows in samples.group_by(basic=pl.col("service") == Service.BASIC_VOLTAGE):
        rows = basic_voltage.judge(rows, rules) if basic else setpoint_service.judge(rows, inputs, rules)
        judged.append(rows.with_columns(operating_mode=operating_mode()))
    return SAMPLES.stack(*judged)


def operating_mode() -> pl.Expr:
    """Signal specification of February 2022, §2: the "Modo de Funcionamiento" sent back to the provider."""
    outcome = pl.col("outcome")
    return (
        pl.when(outcome == Outcome.EXCLUDED)
        .then(pl.lit(OperatingMode.OFF))
        .when((outcome == Outcome.INVALID) | ~pl.col("regulating"))
        .then(pl.lit(OperatingMode.ALERT))
        .when(outcome == Outcome.COMPLIES)
        .then(pl.lit(OperatingMode.COMPLIES))
        .when(outcome == Outcome.SATURATED)
        .then(pl.lit(OperatingMode.SATURATED))
        .otherwise(pl.lit(OperatingMode.FAILS))
    )
