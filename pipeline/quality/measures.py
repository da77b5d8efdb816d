"""One row of measures for each provider's day. They are statistics, so floats will do. Empty means not measurable."""

from datetime import datetime, timedelta

import polars as pl

from pipeline import registry
from pipeline.inputs import Inputs
from pipeline.period import Period
from pipeline.sampling import VALID
from pipeline.setpoints import IS_VALID
from schemas.codes import JUDGED_OUTCOMES, Mode
from schemas.inputs import METERS

_SIGNALS = {"p": "p_mw", "q": "q_mvar", "u": "u_kv"}
_MINUTE = timedelta(minutes=1)
_LAGS_MIN = range(-10, 11)
_COUNT, _P_MAX, _NOMINAL = pl.col("count"), pl.col("p_max_mw"), pl.col("u_nominal_kv")


def by_minute(readings: pl.DataFrame, checked_at: datetime) -> pl.DataFrame:
    """All that the measures need of raw readings. Pieces of one minute can be put together later."""
    arrival = pl.col("arrival") if "arrival" in readings else pl.lit(checked_at)
    good = {short: pl.when("valid").then(name) for short, name in _SIGNALS.items()}
    return (
        readings.select("provider", "time", ahead=pl.col("time") - arrival, **good)
        .group_by("provider", minute=pl.col("time").dt.truncate("1m"))
        .agg(
            pl.col("ahead").max(),
            *(pl.col(name).mean() for name in _SIGNALS),
            *(pl.col(name).min().alias(f"{name}_low") for name in _SIGNALS),
            *(pl.col(name).max().alias(f"{name}_high") for name in _SIGNALS),
            count=pl.col("time").n_unique(),
        )
    )


def setpoints_by_minute(setpoints: pl.DataFrame) -> pl.DataFrame:
    in_mode_q = setpoints.filter(IS_VALID, pl.col("mode") == Mode.Q)
    return in_mode_q.group_by("provider", minute=pl.col("time").dt.truncate("1m")).agg(wanted=pl.col("value").mean())


def measure(
    minutes: pl.DataFrame, wanted: pl.DataFrame, samples: pl.DataFrame, reference: Inputs, day: Period
) -> pl.DataFrame:
    ratings = registry.providers(reference, day).join(
        registry.plants(reference, day).group_by("provider", "hour").agg(_P_MAX.sum()), on=["provider", "hour"]
    )
    minutes = (
        minutes.group_by("provider", "minute")
        .agg(pl.col("ahead", "^.*_high$").max(), pl.col("^.*_low$").min(), pl.col(*_SIGNALS).mean(), _COUNT.sum())
        .with_columns(hour=pl.col("minute").dt.truncate("1h"))
        .join(ratings.select("provider", "hour", "p_max_mw", "u_nominal_kv"), on=["provider", "hour"])
        .sort("provider", "minute")
    )
    rows = ratings.select("provider").unique()
    for part in (
        _of_samples(samples),
        _of_readings(minutes),
        _against_meters(minutes, reference),
        _lags(minutes, wanted),
    ):
        rows = rows.join(part, on="provider", how="left")
    return rows.with_columns(
        q_agreement=pl.min_horizontal("setpoint_slope", "meter_slope"),
        clock_offset_s=pl.coalesce(pl.when(pl.col("ahead_s") > 0).then("ahead_s"), "shift_s"),
    ).sort("provider")


def _slope(x: pl.Expr, y: pl.Expr, counted: pl.Expr, least: int) -> pl.Expr:
    x, y = (pl.when(counted).then(value.cast(pl.Float64)) for value in (x, y))
    return pl.when(counted.sum() >= least).then((x * y).sum() / (x * x).sum())


def _of_samples(samples: pl.DataFrame) -> pl.DataFrame:
    q, required, owed = pl.col("q_mvar"), pl.col("q_required_mvar"), pl.col("required_mandatory_mvar")
    sizeable = 0.2 * pl.col("q_max_mvar")
    judged = pl.col("outcome").is_in(JUDGED_OUTCOMES) & pl.col("regulating")
    return samples.group_by("provider").agg(
        valid_share=VALID.mean(),
        setpoint_slope=_slope(required, q, judged & (required.abs() > sizeable), 6),
        capacity_reached=pl.when((judged & (owed > sizeable)).sum() >= 6).then(q.abs().max() / owed.max()),
    )


def _of_readings(minutes: pl.DataFrame) -> pl.DataFrame:
    def peak(name: str) -> pl.Expr:
        return pl.max_horizontal(pl.col(f"{name}_low").abs(), pl.col(f"{name}_high").abs())

    # A plant that is disconnected may read no voltage at all.
    odd_voltage = (pl.col("u_high") > 1.3 * _NOMINAL) | pl.col("u_low").is_between(0.1 * _NOMINAL, 0.7 * _NOMINAL)
    per_unit = pl.when(pl.col("u") > 0).then(pl.col("u") / _NOMINAL).median()
    gap_s = (pl.col("minute").shift(-1) - pl.col("minute")).dt.total_seconds() / _COUNT
    return (
        minutes.with_columns(*(_unmoved_min(name).alias(f"{name}_frozen") for name in _SIGNALS))
        .group_by("provider")
        .agg(
            cadence_s=gap_s.median(),
            minutes_out_of_range=((peak("p") > 1.2 * _P_MAX) | (peak("q") > _P_MAX) | odd_voltage).sum(),
            frozen_min=pl.max_horizontal(f"{name}_frozen" for name in _SIGNALS).max(),
            scale_error=pl.max_horizontal(per_unit, 1 / per_unit, (pl.col("p").abs() / _P_MAX).quantile(0.9)),
            ahead_s=pl.col("ahead").max().dt.total_seconds(),
        )
    )


def _unmoved_min(name: str) -> pl.Expr:
    """How long the signal has held one value. Zero is a value that a stopped plant does hold."""
    low = pl.col(f"{name}_low")
    still = ((low == pl.col(f"{name}_high")) & (low != 0)).fill_null(False)
    goes_on = still & still.shift(1) & (low == low.shift(1)) & (pl.col("provider") == pl.col("provider").shift(1))
    since = pl.when(~goes_on.fill_null(False)).then("minute").forward_fill()
    return (pl.col("minute") - since).dt.total_minutes()


def _against_meters(minutes: pl.DataFrame, reference: Inputs) -> pl.DataFrame:
    hours = (
        minutes.drop_nulls(["p", "q"])
        .group_by("provider", "hour")
        .agg(pl.col("p", "q").mean(), _P_MAX.first(), pl.len())
        .filter(pl.col("len") >= 57)
        .join(reference[METERS], on=["provider", "hour"])
    )
    errors = [(pl.col(metered) - pl.col(sent)).abs() / _P_MAX for metered, sent in (("p_mwh", "p"), ("q_mvarh", "q"))]
    return hours.group_by("provider").agg(
        meter_error=pl.max_horizontal(errors).max(),
        meter_slope=_slope(pl.col("q_mvarh"), pl.col("q"), pl.col("q_mvarh").abs() > 0.01 * _P_MAX, 1),
    )


def _lags(minutes: pl.DataFrame, wanted: pl.DataFrame) -> pl.DataFrame:
    """The shift at which Q best fits its setpoints.

    An exact copy, or one ahead of its cause, is a wrong clock. A blurred one is a slow plant.
    """
    wanted = wanted.group_by("provider", "minute").mean()
    delivered = minutes.select("provider", "minute", "q").drop_nulls()
    fits = pl.concat(
        delivered.join(wanted.with_columns(pl.col("minute") + lag * _MINUTE), on=["provider", "minute"])
        .group_by("provider")
        .agg(pl.len(), misfit=((pl.col("q") - pl.col("wanted")) ** 2).mean())
        .with_columns(lag_s=lag * 60)
        for lag in _LAGS_MIN
    ).filter(pl.col("len") >= 30)
    best = fits.group_by("provider").agg(
        pl.col("lag_s").sort_by("misfit").first(),
        gain=pl.col("misfit").min() / pl.col("misfit").filter(pl.col("lag_s") == 0).first(),
    )
    lag = pl.when(pl.col("gain") < 0.35).then("lag_s").otherwise(0)
    is_clock = (lag < 0) | (pl.col("gain") < 0.02)
    return best.select(
        "provider", shift_s=pl.when(is_clock).then(lag).otherwise(0), response_lag_s=pl.when(~is_clock).then(lag)
    )
