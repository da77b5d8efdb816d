"""From details to ledger lines, and from lines to a unit's monthly statement."""

import polars as pl

from pipeline.exact import as_scaled
from pipeline.period import local
from schemas.codes import EURO, PRODUCT_CONCEPTS
from schemas.outputs import CORRECTION, LEDGER, STATEMENT

# A quotient is cut off at its last decimal, so a sum of them can fall a hair short of an exact half cent.
_QUOTIENT_DECIMALS = 10


def lines(details: pl.DataFrame, currency: str = EURO) -> pl.DataFrame:
    """A line is summed exactly and rounded once. One that lacks a price is withheld whole, and zeros are left out."""
    amount, price = pl.col("exact_amount"), pl.col("price")
    return LEDGER.conform(
        details.group_by(LEDGER.key)
        .agg(
            amount.sum(),
            pl.col("quantity").sum(),
            pl.col("quantity_unit", "clause").first(),
            pl.col("provisional").any(),
            unpriced=amount.null_count(),
            lowest=price.min(),
            highest=price.max(),
        )
        .with_columns(
            amount=as_scaled(
                pl.when(pl.col("concept").is_in(PRODUCT_CONCEPTS))
                .then(amount)
                .otherwise(amount.round(_QUOTIENT_DECIMALS)),
                2,
            ),
            currency=pl.lit(currency),
            price=pl.when(pl.col("lowest") == pl.col("highest")).then("lowest"),
        )
        .filter(pl.col("unpriced") == 0, pl.col("amount") != 0)
    ).sort(LEDGER.key)


def statement(ledger: pl.DataFrame) -> pl.DataFrame:
    """The lines of each month, unit and concept, added up. Nothing is rounded again."""
    return combine(ledger.with_columns(month=local(pl.col("period")).dt.to_string("%Y-%m"), lines=1))


def combine(statements: pl.DataFrame) -> pl.DataFrame:
    """Statements of parts of a month, as one."""
    return STATEMENT.conform(
        statements.group_by(STATEMENT.key).agg(
            pl.col("amount", "quantity", "lines").sum(),
            pl.col("currency", "quantity_unit").first(),
            pl.col("clause").str.split("; ").explode().unique().sort().str.join("; "),
            pl.col("provisional").any(),
        )
    ).sort(STATEMENT.key)


def correction(billed: pl.DataFrame, current: pl.DataFrame) -> pl.DataFrame:
    """For each month, unit and concept: what was billed, what is due, and the difference."""
    before, now = (
        rows.select(*STATEMENT.key, pl.col("amount").alias(name))
        for rows, name in ((billed, "billed"), (current, "due"))
    )
    return CORRECTION.conform(
        before.join(now, on=STATEMENT.key, how="full", coalesce=True)
        .with_columns(pl.col("billed", "due").fill_null(0))
        .with_columns(amount=pl.col("due") - pl.col("billed"), currency=pl.lit(next(iter(current["currency"]), EURO)))
    ).sort(CORRECTION.key)
