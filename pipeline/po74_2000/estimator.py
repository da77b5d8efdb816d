"""§10 and Annex 3: the state estimator stands in where telemetry is missing, or is known to be poor."""

import polars as pl

from pipeline.exact import divide
from pipeline.inputs import Inputs
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import fresh
from schemas.other_rulebooks import ESTIMATES

_SIGNALS = {"p_mw": "p", "q_mvar": "q", "u_kv": "u"}
ESTIMATED = "estimated"
ERRORS = {
    f"error_{name}": f"The mean distance from the telemetry's {name} to the estimator's (Annex 3)" for name in _SIGNALS
}


def stand_in(points: pl.DataFrame, inputs: Inputs, rules: Rules) -> pl.DataFrame:
    """Signal by signal. Adds `estimated`, and each signal's distance from its estimate."""
    estimates = inputs[ESTIMATES].select("provider", pl.col(_SIGNALS).name.prefix("estimated_"), estimated_at="time")
    rows = rules.attach(fresh(points, estimates, "estimated_at", rules), "estimator.")
    measured = {name: pl.when("reading_valid").then(name) for name in _SIGNALS}
    trusted = {name: pl.when(~pl.col(f"estimator.poor_{key}")).then(measured[name]) for name, key in _SIGNALS.items()}
    used = pl.any_horizontal(trusted[name].is_null() & pl.col(f"estimated_{name}").is_not_null() for name in _SIGNALS)
    return rows.with_columns(
        *((measured[name] - pl.col(f"estimated_{name}")).abs().alias(f"error_{name}") for name in _SIGNALS),
        *(
            pl.when(used | pl.col("reading_valid"))
            .then(pl.coalesce(trusted[name], f"estimated_{name}"))
            .otherwise(name)
            .alias(name)
            for name in _SIGNALS
        ),
        estimated=used,
        reading_time=pl.coalesce("reading_time", pl.when(used).then("estimated_at")),
        reading_valid=pl.when(used).then(True).otherwise("reading_valid"),
        regulating=pl.col("regulating").fill_null(True),
    )


def mean(values: pl.Expr) -> pl.Expr:
    """Of a group's known values, to the thousandth."""
    return divide(values.sum(), pl.when(values.count() > 0).then(values.count()))


def quality() -> dict[str, pl.Expr]:
    """An hour's figures for Annex 3's analysis."""
    return {"estimated_samples": pl.when(pl.col(ESTIMATED).any()).then(pl.col(ESTIMATED).sum())} | {
        name: mean(pl.col(name)) for name in ERRORS
    }
