"""P.O. 14.4 §29.5: the hourly cost of the service (SCT), and what demand pays of it."""

import polars as pl

from pipeline.exact import apportion
from pipeline.findings import report
from pipeline.inputs import Inputs
from pipeline.period import Period, day_of
from schemas.codes import DAILY_CONCEPTS, Finding
from schemas.inputs import DEMAND
from schemas.outputs import COST, COST_SHARES, FINDINGS


def totals(ledger: pl.DataFrame, details: pl.DataFrame) -> pl.DataFrame:
    """All that the cost needs of a ledger. An empty amount marks a line that waits for a price."""
    waiting = details.filter(pl.col("exact_amount").is_null()).select("period", "concept").unique()
    return pl.concat([ledger.group_by("period", "concept").agg(pl.col("amount").sum()), waiting], how="diagonal")


def service_cost(sums: pl.DataFrame, day: Period) -> pl.DataFrame:
    """The hour's lines, plus the day's daily payments divided among its hours. Positive is a cost.

    `sums` comes from `totals`. An hour with a line withheld has no cost yet.
    """
    ledger = sums.filter(day.holds("period"))
    daily = pl.col("concept").is_in(DAILY_CONCEPTS)
    hours = day_of(day.start).hours().with_columns(total=ledger.filter(daily)["amount"].sum(), one=1, day=0)
    hourly = ledger.filter(~daily).group_by(hour="period").agg(hourly_amount=pl.col("amount").sum())
    return COST.conform(
        apportion(hours, "total", "one", ["day"], "hour")
        .filter(day.holds("hour"))
        .join(ledger.filter(pl.col("amount").is_null()), left_on="hour", right_on="period", how="anti")
        .join(hourly, on="hour", how="left")
        .with_columns(pl.col("hourly_amount").fill_null(0), daily_amount="share")
        .with_columns(sct=pl.col("hourly_amount") + pl.col("daily_amount"))
    ).sort(COST.key)


def demand_shares(cost: pl.DataFrame, inputs: Inputs) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Demand pays SCT in proportion to its consumption at busbars (2025 edition; resolution of 2026, Tercero.4)."""
    if DEMAND not in inputs:
        return COST_SHARES.empty(), FINDINGS.empty()
    cost, demand = cost.filter(pl.col("sct") != 0), inputs[DEMAND].filter(pl.col("mwh") > 0)
    shares = apportion(cost.join(demand, on="hour"), "sct", "mwh", ["hour"], "unit")
    unshared = cost.join(demand, on="hour", how="anti").with_columns(provider=pl.lit(DEMAND.name))
    return (
        COST_SHARES.conform(shares.with_columns(amount=-pl.col("share"))).sort(COST_SHARES.key),
        report(unshared, Finding.MISSING_DEMAND, "no consumption for the hour, so its cost is not shared"),
    )
