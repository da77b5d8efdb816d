"""What a unit's assigned blocks are worth as bid, and how much of them it kept."""

import polars as pl

from pipeline.exact import as_decimal, as_exact
from pipeline.inputs import Inputs
from pipeline.markets.breakdown import MINUTES, UNIT_MARKET, Breakdown
from schemas.markets import ASSIGNMENTS
from schemas.outputs import LEDGER_DETAILS

# In kvar × minutes, which are whole numbers.
ASSIGNED, KEPT = pl.col("assigned"), pl.col("kept")
KVAR_MINUTES = MINUTES * 1000


def as_bid(breakdown: Breakdown, inputs: Inputs) -> pl.DataFrame:
    """For each unit and market. A block that starts within the hour is paid for its minutes.

    `returned` is what the de-assigned capacity had been paid, at the mean price.
    """
    minutes, paid = pl.col("minutes"), pl.col("paid")
    blocks = (
        inputs[ASSIGNMENTS]
        .with_columns(paid=as_decimal(pl.col("mvar") * (MINUTES - pl.col("minute")), 3) * pl.col("price_eur_mvar"))
        .group_by(UNIT_MARKET)
        .agg(paid.sum() / MINUTES, pl.col("block_eur", "mvar").sum())
    )
    levels = breakdown.units.group_by(UNIT_MARKET).agg(
        assigned=(pl.col("gross") * minutes).sum(),
        kept=(pl.col("net") * minutes).sum(),
        unmet=(pl.col("net") * minutes * pl.col("unmet")).sum(),
    )
    rows = blocks.join(levels, on=UNIT_MARKET).filter(ASSIGNED > 0)
    return rows.with_columns(returned=part_of(paid, ASSIGNED - KEPT, ASSIGNED))


def part_of(amount: pl.Expr, part: pl.Expr, whole: pl.Expr) -> pl.Expr:
    """The fraction first, so that no product outgrows an exact number."""
    return amount * (as_exact(part, 0) / pl.when(whole > 0).then(whole))


def mvarh(kvar_minutes: pl.Expr) -> pl.Expr:
    return as_exact(kvar_minutes, 3) / MINUTES


def summed(parts: pl.DataFrame, concept: str, clause: str, unit: str, who: str = "unit") -> pl.DataFrame:
    """One ledger detail for each `hour`, `unit` and `who`, from parts with a `size`, an `amount` and a `note`."""
    size, amount = pl.col("size"), pl.col("amount")
    totals = (
        parts.with_columns(provider=who, provisional=pl.col("provisional") if "provisional" in parts else False)
        .sort("note")
        .group_by("unit", "provider", period="hour")
        .agg(size.sum(), amount.sum(), pl.col("note").str.join("; "), pl.col("provisional").any())
    )
    return LEDGER_DETAILS.conform(
        totals.filter(amount != 0).with_columns(
            concept=pl.lit(concept),
            quantity=(size * 1000).round(0, mode="half_away_from_zero"),
            quantity_unit=pl.lit(unit),
            price=(amount.abs() / pl.when(size != 0).then(size)).round(15, mode="half_away_from_zero"),
            exact_amount=amount,
            clause=pl.lit(clause),
        )
    )
