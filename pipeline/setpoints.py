"""The setpoint in force at each instant (signal specification of February 2022, §2)."""

from datetime import timedelta

import polars as pl

from pipeline.centres import links, with_master
from pipeline.exact import THOUSAND
from pipeline.inputs import Inputs
from pipeline.keys import Keys
from pipeline.revisions import precedence, winners
from pipeline.row_numbers import picked, where
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import FRESH, instant_of
from schemas.codes import Basis, Mode, OperatingMode, Outcome, Reason, Service
from schemas.inputs import APPLICATION, LABELS, MASTERS, SETPOINTS

IS_VALID = pl.col("valid") & (pl.col("mode") != Mode.OFF) & pl.col("value").is_not_null()
IS_INSTRUCTION = (IS_VALID & (pl.col("mode") == Mode.U)) | (pl.col("mode") == Mode.OFF)
# A setpoint matters from its notice on.
KNOWN_FROM = pl.min_horizontal("time", "notified")

_FIELDS = ("time", "mode", "value", *LABELS)


def hold_span(rules: Rules) -> timedelta:
    """How far back the instants reach that decide whether a setpoint is held or has lapsed."""
    return -(-timedelta(minutes=rules.greatest("setpoint.hold_min")) // rules.step) * rules.step


def look_up(instants: pl.DataFrame, setpoints: pl.DataFrame, masters: pl.DataFrame, **kinds: pl.Expr) -> pl.DataFrame:
    """For each named kind of row: the last one that the master of the moment has sent, its columns prefixed so."""

    def under_one(points: pl.DataFrame, sent: pl.DataFrame) -> pl.DataFrame:
        rows = winners(sent, SETPOINTS)
        keys, wanted = Keys(rows), Keys(points)
        for prefix, kind in kinds.items():
            last = keys.last_by(wanted, where(rows.with_columns(_kind=kind)["_kind"]))
            points = points.hstack(picked(rows.select(pl.col(_FIELDS).name.prefix(f"{prefix}_")), last))
        return points

    if not (found := links(setpoints)):
        return under_one(instants, setpoints)
    points = with_master(instants, masters).with_row_index("_row")
    parts = (under_one(points.filter(master=centre.value), setpoints[own]) for centre, own in found.items())
    return pl.concat(parts).sort("_row").drop("_row", "master")


def follow(samples: pl.DataFrame, inputs: Inputs, rules: Rules) -> pl.DataFrame:
    """Adds what each provider had received, and how long it had been disturbed.

    `samples` is sorted by provider and time, without gaps, and starts `hold_span` early.
    """
    samples = look_up(samples, inputs[SETPOINTS], inputs[MASTERS], last=pl.lit(True), valid=IS_VALID)
    application = inputs[APPLICATION]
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
    held = samples.select(*(pl.col(f"valid_{name}").alias(f"held_{name}") for name in _FIELDS), disturbed_for="time")
    return samples.hstack(picked(held, samples.select(first_of_run).to_series())).with_columns(
        disturbed_for=pl.col("time") - pl.col("disturbed_for")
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


def in_force(samples: pl.DataFrame, holds: pl.Expr) -> pl.DataFrame:
    """The last valid setpoint; where it `holds`, in a disturbance the one held for 60 minutes, and then the default."""
    hold = pl.duration(minutes=pl.col("setpoint.hold_min")) if "setpoint.hold_min" in samples else timedelta(0)
    samples = samples.with_columns(disturbance=pl.when(holds).then("disturbance")).with_columns(
        setpoint_basis=pl.when(pl.col("why_excluded").is_not_null())
        .then(None)
        .when(pl.col("disturbance").is_null())
        .then(pl.lit(Basis.LATEST))
        .when(pl.col("disturbed_for") < hold)
        .then(pl.lit(Basis.HELD))
        .otherwise(pl.lit(Basis.DEFAULT))
    )
    basis, mode = pl.col("setpoint_basis"), pl.col("last_mode")
    default = {
        **dict.fromkeys(("time", *LABELS), pl.lit(None)),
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


def under_notice(samples: pl.DataFrame, inputs: Inputs, rules: Rules) -> pl.DataFrame:
    """P.O. 7.4 §6.1.1.b: the samples between a fixed setpoint's notice and its time, for each such setpoint."""
    notices = (
        inputs[SETPOINTS].drop_nulls("notified").filter(instant_of(pl.col("notified"), rules.step) < pl.col("time"))
    )
    pending = (
        samples.filter(pl.col("service") == Service.FIXED_SETPOINT, pl.col("why_excluded").is_null())
        .select("provider", "time")
        .pipe(with_master, inputs[MASTERS])
        .rename({"time": "instant"})
        .join(notices, on="provider")
        .filter(pl.coalesce("centre", "master") == pl.col("master"))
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
