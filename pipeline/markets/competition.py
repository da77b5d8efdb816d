"""P.O. 7.4 §7: a zone's market may open with at least two business groups, of which none is pivotal."""

import polars as pl

from pipeline.inputs import Inputs
from pipeline.rulebooks.rules import Rules
from schemas.markets import BUSINESS_GROUPS, COMPETITION, MARKET


def competition(requirements: pl.DataFrame, blocks: pl.DataFrame, inputs: Inputs, rules: Rules) -> pl.DataFrame:
    """A group is pivotal if the others' offers fall short of the requirement. A unit in none is its own."""
    offered, required = pl.col("offered_mvar"), pl.col("required_mvar")
    groups = (
        blocks.join(inputs[BUSINESS_GROUPS], on="unit", how="left")
        .group_by(*MARKET, owner=pl.coalesce("business_group", "unit"))
        .agg(own=pl.col("mvar").sum())
        .with_columns(offered_mvar=pl.col("own").sum().over(MARKET))
    )
    markets = (
        requirements.filter(pl.col("mvar") > 0)
        .select(*MARKET, "session", required_mvar="mvar")
        .join(groups, on=MARKET, how="left")
        .group_by(*MARKET, "session", "required_mvar")
        .agg(
            offered.max().fill_null(0),
            business_groups=pl.col("owner").count(),
            pivotal=pl.col("owner").filter(offered - pl.col("own") < required).sort().str.join(", "),
        )
    )
    enough = (pl.col("business_groups") >= pl.col("market.min_business_groups")) & (pl.col("pivotal") == "")
    return COMPETITION.conform(
        rules.attach(markets, "market.min_business_groups", who="zone").with_columns(
            pl.col("pivotal").replace("", None), competitive=enough, zone_may_open=enough
        )
    )


def by_zone(markets: pl.DataFrame) -> pl.DataFrame:
    """A zone may open if every one of its requirements is met in competition."""
    return markets.with_columns(zone_may_open=pl.col("competitive").all().over("zone"))
