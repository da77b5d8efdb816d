"""The setpoint in force at each instant (signal specification of February 2022, §2)."""

from datetime import timedelta

import polars as pl

from pipeline.exact import THOUSAND
from pipeline.revisions import precedence, winners
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import FRESH, instant_of, latest
from schemas.codes import Basis, Mode, Reason, Service
from schemas.inputs import SETPOINTS

IS_VALID = pl.col("valid") & (pl.col("mode") != Mode.OFF) & pl.col("value").is_not_null()
IS_INSTRUCTION = (IS_VALID & (pl.col("mode") == Mode.U)) | (pl.col("mode") == Mode.OFF)
# A setpoint matters from its notice on.
KNOWN_FROM = pl.min_horizontal("time", "notified")

_FIELDS = ("time", "mode", "value")


def hold_span(rules: Rules) -> timedelta:
    """How far back the instants reach that decide whether a setpoint is held or has lapsed."""
    return -(-timedelta(minutes=rules.greatest("setpoint.hold_min")) // rules.step) * rules.step


def look_up(instants: pl.DataFrame, setpoints: pl.DataFrame, prefix: str) -> pl.DataFrame:
    rows = setpoints.select("provider", *(pl.col(name).alias(f"{prefix}_{name}") for name in _FIELDS))
    return latest(instants, rows, f"{prefix}_time")


def follow(samples: pl.DataFrame, setpoints: pl.DataFrame, application: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """Adds what each provider had received, and how long it had been disturbed.

    `samples` is sorted by provider and time, without gaps, and starts `hold_span` early.
    """
    rows = winners(setpoints, SETPOINTS)
    samples = look_up(samples, rows, "last")
    samples = look_up(samples, rows.filter(IS_VALID), "valid")
    samples = look_up(samples, rows.filter(IS_INSTRUCTION), "instruction")
    running = samples.select("time").unique().sort("time").join_asof(application.sort("time"), on="time")
    samples = (
        rules.attach(samples, "setpoint.hold_min", time="time")
        .join(running, on="time", how="left", maintain_order="left")
        .with_columns(why_excluded=_why_excluded())
        .with_columns(disturbance=_disturbance())
    )
    disturbed = pl.col("disturbance").is_not_null()
    continues = disturbed.shift(1, fill_value=False) & pl.col("provider").eq_missing(pl.col("provider").shift(1))
    first_of_run = pl.when(~disturbed | ~continues).then(pl.int_range(pl.len())).forward_fill()
    return samples.with_columns(
        *(pl.col(f"valid_{name}").gather(first_of_run).alias(f"held_{name}") for name in _FIELDS),
        disturbed_for=pl.col("time") - pl.col("time").gather(first_of_run),
    )


def _why_excluded() -> pl.Expr:
    return (
        pl.when(pl.col("last_mode") == Mode.OFF)
        .then(pl.lit(Reason.SETPOINT_OFF))
        .when(pl.col("valid_time").is_null())
        .then(pl.lit(Reason.NO_SETPOINT))
    )


def _disturbance() -> pl.Expr:
    """The four conditions under which a provider holds its last valid setpoint."""
    return (
        pl.when(pl.col("why_excluded").is_not_null())
        .then(None)
        .when(pl.col("last_time") != pl.col("valid_time"))
        .then(pl.lit("setpoint-not-valid"))
        .when(~FRESH)
        .then(pl.lit("link-lost"))
        .when(~pl.col("regulating"))
        .then(pl.lit("regulation-off"))
        .when(~pl.col("running").fill_null(True))
        .then(pl.lit("application-stopped"))
    )


def in_force(samples: pl.DataFrame) -> pl.DataFrame:
    """The last valid setpoint; in a disturbance the one held for 60 minutes, and then the default."""
    samples = samples.with_columns(
        disturbance=pl.when(pl.col("service") == Service.REALTIME).then("disturbance")
    ).with_columns(
        setpoint_basis=pl.when(pl.col("why_excluded").is_not_null())
        .then(None)
        .when(pl.col("disturbance").is_null())
        .then(pl.lit(Basis.LATEST))
        .when(pl.col("disturbed_for") < pl.duration(minutes=pl.col("setpoint.hold_min")))
        .then(pl.lit(Basis.HELD))
        .otherwise(pl.lit(Basis.DEFAULT))
    )
    basis, mode = pl.col("setpoint_basis"), pl.col("last_mode")
    default = {
        "time": pl.lit(None),
        "mode": mode,
        "value": pl.when(mode == Mode.U).then("u_nominal_kv").when(mode == Mode.Q).then(0).otherwise(THOUSAND),
    }
    return samples.with_columns(
        pl.when(basis == Basis.LATEST)
        .then(f"valid_{name}")
        .when(basis == Basis.HELD)
        .then(f"held_{name}")
        .when(basis == Basis.DEFAULT)
        .then(default[name])
        .alias(f"setpoint_{name}")
        for name in _FIELDS
    )


def under_notice(samples: pl.DataFrame, setpoints: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """P.O. 7.4 §6.1.1.b: the samples between a fixed setpoint's notice and its time, for each such setpoint."""
    notices = setpoints.filter(instant_of(pl.col("notified"), rules.step) < pl.col("time"))
    pending = (
        samples.filter(pl.col("service") == Service.FIXED_SETPOINT, pl.col("why_excluded").is_null())
        .select("provider", instant="time")
        .join(notices, on="provider")
        .filter(pl.col("instant").is_between("notified", "time", closed="left"))
        .sort(precedence(SETPOINTS))
        .unique(["provider", "instant", "time"], keep="last", maintain_order=True)
        .filter(IS_VALID)
        .select(
            "provider",
            *(pl.col(name).alias(f"setpoint_{name}") for name in _FIELDS),
            time="instant",
            setpoint_basis=pl.lit(Basis.NOTIFIED),
        )
    )
    return samples.drop(pending.drop("provider", "time").columns).join(pending, on=["provider", "time"])
