"""The two schemes side by side, as in the thesis's Tables 7 to 10 and Figure 8."""

from collections.abc import Mapping

import polars as pl

from pipeline.exact import THOUSAND, as_scaled, divide, wide
from pipeline.seni.schemes import unknown
from pipeline.seni.settlement import MEANINGS
from schemas.codes import Concept
from schemas.other_rulebooks import COMPARISON, INCREASE

_SCHEMES = ("current", "proposed")


def by_provider(figures: pl.DataFrame, ledgers: Mapping[str, pl.DataFrame]) -> pl.DataFrame:
    rows = figures.group_by("hour", "provider").agg(
        pl.col("value").filter(figure=name).first().alias(name) for name in MEANINGS
    )
    for hour, provider in rows.filter(pl.col("active_payment").is_null()).select(COMPARISON.key).sort("*").rows():
        raise unknown("marginal cost", provider, hour)
    for scheme in _SCHEMES:
        paid = (
            ledgers[scheme]
            .filter(concept=Concept.SRCT.value)
            .select(pl.col("amount").alias(f"{scheme}_payment"), hour="period", provider="unit")
        )
        rows = rows.join(paid, on=["hour", "provider"], how="left").with_columns(
            pl.col(f"{scheme}_payment").fill_null(0)
        )
    scaled = rows.with_columns(as_scaled(pl.col("erb_mvar", "excess_mvar"), 3), as_scaled(pl.col("active_payment"), 2))
    return COMPARISON.conform(scaled).sort(COMPARISON.key)


def by_hour(plants: pl.DataFrame) -> pl.DataFrame:
    """The increase in operating cost: each scheme's payments, as a percentage of what active energy is paid."""
    active = pl.when(pl.col("active_payment") > 0).then("active_payment")
    return INCREASE.conform(
        plants.group_by("hour")
        .agg(pl.col("^.*_payment$").sum())
        .with_columns(
            divide(wide(pl.col(f"{s}_payment")) * 100 * THOUSAND, active).alias(f"{s}_increase_percent")
            for s in _SCHEMES
        )
    ).sort("hour")
