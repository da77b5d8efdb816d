"""Money that several units answer for together."""

import polars as pl

from pipeline.exact import apportion, as_decimal, as_exact, as_scaled, shown


def share_out(rows: pl.DataFrame, weight: str, within: list[str], weighed_in: pl.Expr) -> pl.DataFrame:
    """Replaces each group's quantity and amount, which its rows repeat, with each unit's share of them."""
    rows = rows.with_columns(cents=as_scaled(pl.col("exact_amount"), 2))
    rows = apportion(rows, "quantity", weight, within, "unit").with_columns(quantity="share")
    return apportion(rows, "cents", weight, within, "unit").with_columns(
        exact_amount=as_exact(pl.col("share"), 2),
        note=pl.format(
            "share of {} €, for {} of {} {}",
            as_decimal(pl.col("cents"), 2).cast(pl.String),
            shown(pl.col(weight)),
            shown(pl.col(weight).sum().over(within)),
            weighed_in,
        ),
    )
