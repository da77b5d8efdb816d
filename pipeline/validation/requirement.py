"""P.O. 7.4 Annex 2: Q required."""

import polars as pl

from pipeline.exact import MILLION, THOUSAND, divide, reactive_at, wide
from pipeline.sampling import VALID, P, U
from pipeline.validation.terms import Q_MAX
from schemas.codes import Mode


def q_required() -> pl.Expr:
    """Annex 2: the setpoint in mode Q, and (ΔU ∓ dB) / Ubase × K × Qmax in mode U."""
    mode, setpoint = pl.col("setpoint_mode"), pl.col("setpoint_value")
    error = setpoint - U
    beyond_dead_band = error.sign() * (error.abs() - pl.col("setpoint.dead_band_kv")).clip(0)
    return (
        pl.when(mode == Mode.Q)
        .then(setpoint)
        .when(VALID & (mode == Mode.U))
        .then(divide(wide(beyond_dead_band) * pl.col("setpoint.gain") * Q_MAX, pl.col("u_nominal_kv") * MILLION))
        .when(VALID & (mode == Mode.PF))
        .then(reactive_at(P, setpoint * THOUSAND))
    )
