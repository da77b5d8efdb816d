"""Money that several units answer for together."""

import polars as pl

from pipeline.exact import apportion, as_decimal, as_exact, as_scaled, shown
from schemas.outputs import LEDGER_DETAILS

_PROVIDER_HOUR = ["provider", "hour"]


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


def by_unit(items: pl.DataFrame, plants: pl.DataFrame) -> pl.DataFrame:
    """A joint node's money is rounded to cents, then shared among its members' units by Pmax."""
    alone = items.join(plants.filter(~pl.col("joint")).select(*_PROVIDER_HOUR, "unit"), on=_PROVIDER_HOUR)
    units = plants.filter("joint").group_by(*_PROVIDER_HOUR, "unit").agg(pl.col("p_max_mw").sum())
    shared = share_out(
        items.join(units, on=_PROVIDER_HOUR), "p_max_mw", [*_PROVIDER_HOUR, "concept"], pl.lit("MW of Pmax")
    )
    return LEDGER_DETAILS.stack(alone, shared)
