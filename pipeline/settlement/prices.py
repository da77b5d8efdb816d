"""P.O. 7.4 §11: what a Mvarh is worth."""

import polars as pl

from pipeline.exact import as_exact
from pipeline.period import day_start
from schemas.codes import Service

SERVICE, PRODUCING = pl.col("service"), pl.col("producing")
INDEXED = (pl.col("prices.index_share") != 0) & (pl.col("prices.index_factor") != 0)


def price(key: str) -> pl.Expr:
    return as_exact(pl.col(f"prices.{key}"), 6)


def hourly_means(prices: pl.DataFrame) -> pl.DataFrame:
    """PMA: the mean of each hour's day-ahead prices. On a day priced by quarters, all four must be there."""
    time = pl.col("time")
    expected = pl.when((time.dt.minute() != 0).any().over(day_start(time))).then(4).otherwise(1)
    return (
        prices.with_columns(hour=time.dt.truncate("1h"), expected=expected)
        .group_by("hour", "expected")
        .agg(pl.col("eur_mwh").sum(), pl.len())
        .filter(pl.col("len") == pl.col("expected"))
        .select("hour", pma_eur_mwh=pl.col("eur_mwh") / pl.col("expected"))
    )


def index() -> pl.Expr:
    """§11: 0.05 × 1.15 × max(0, PMA). Empty while PMA is missing."""
    pma = pl.col("pma_eur_mwh")
    floored = pl.when(pma < 0).then(0).otherwise(pma)
    return pl.when(INDEXED).then(price("index_share") * price("index_factor") * floored).otherwise(0)


def paid_price() -> pl.Expr:
    """P.O. 14.4: PQOP and PQON in §29.2, PQBP and PQBN in §29.1."""
    return (
        pl.when(SERVICE == Service.REALTIME)
        .then(pl.when(PRODUCING).then(price("realtime_producing")).otherwise(index() + price("realtime_idle")))
        .when(SERVICE == Service.FIXED_SETPOINT)
        .then(pl.when(PRODUCING).then(price("fixed_producing")).otherwise(index() + price("fixed_idle")))
    )


def penalty_price() -> pl.Expr:
    """P.O. 14.4: PQBIN and PQBINF in §29.1; otherwise 1.2 times the paid price."""
    return (
        pl.when(SERVICE == Service.BASIC_VOLTAGE)
        .then(price("basic_voltage_penalty"))
        .when(SERVICE == Service.POWER_FACTOR)
        .then(price("power_factor_penalty"))
        .when((SERVICE == Service.FIXED_SETPOINT) & PRODUCING)
        .then(price("fixed_penalty_producing"))
        .otherwise(price("penalty_factor") * paid_price())
    )


def daily_price() -> pl.Expr:
    """P.O. 14.4: PPOTQO in §29.2 and PPOTQB in §29.1."""
    return pl.when(SERVICE == Service.REALTIME).then(price("realtime_daily")).otherwise(price("fixed_daily"))


def is_settled() -> pl.Expr:
    """Resolution of 2026, Resuelve Segundo: fixed setpoints are only supervised until their settlement starts."""
    return (SERVICE != Service.FIXED_SETPOINT) | pl.col("prices.fixed_settled")


def clause() -> pl.Expr:
    return pl.when(SERVICE == Service.REALTIME).then(pl.lit("P.O. 14.4 §29.2")).otherwise(pl.lit("P.O. 14.4 §29.1"))
