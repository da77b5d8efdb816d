"""§6.1.1, §7.1 and Annex 6: a generator's mandatory and total capacity."""

import polars as pl

from pipeline import registry
from pipeline.additional import with_additional
from pipeline.capability_table import interpolate
from pipeline.capacity import annex_1, mandatory_capacity
from pipeline.inputs import Inputs
from pipeline.period import Period, local
from pipeline.rulebooks.rules import Rules
from schemas.codes import Capability, Direction
from schemas.inputs import ADDITIONAL, PROVIDERS
from schemas.other_rulebooks import COMPENSATORS, OFFERED_CAPACITIES

CAPACITIES = [f"{kind}_{way}" for kind in ("mandatory", "total") for way in Direction]


def capacities(points: pl.DataFrame, inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
    """`CAPACITIES` at each point's `p_mw` and `u_kv`, in order.

    The total is the month's offered table, or else the mandatory plus `additional`. A synchronous compensator
    owes nothing mandatory, and has its offer as its total (§7.1.1).
    """
    points = points.select("provider", "time", "hour", "u_nominal_kv", "p_mw", "u_kv")
    curve = pl.lit(Capability.SYNCHRONOUS.value).alias("capability"), pl.col("p_min_mw").fill_null(0)
    alone = Inputs({PROVIDERS.name: registry.each_on_its_own(inputs)[PROVIDERS].with_columns(curve)})
    parts = registry.parts(alone, period)
    rows = (
        with_additional(mandatory_capacity(points, parts, alone, rules, annex_1), parts, inputs.only([ADDITIONAL]))
        .pipe(_with_offered, inputs[OFFERED_CAPACITIES])
        .join(inputs[COMPENSATORS], on=["provider", "hour"], how="left", maintain_order="left")
    )
    for way in Direction:
        mandatory, compensating = pl.col(f"mandatory_{way}"), pl.col(f"{way}_mvar")
        offered = pl.col(f"offered_{way}").clip(mandatory)
        rows = rows.with_columns(
            pl.when(compensating.is_null()).then(mandatory).otherwise(0).alias(f"mandatory_{way}"),
            pl.coalesce(compensating, offered, mandatory + pl.col(f"additional_{way}")).alias(f"total_{way}"),
        )
    return rows.select(CAPACITIES)


def _with_offered(points: pl.DataFrame, offers: pl.DataFrame) -> pl.DataFrame:
    if offers.is_empty():
        return points.with_columns(pl.lit(None, pl.Int64).alias(f"offered_{way}") for way in Direction)

    def table(year: pl.Expr, month: pl.Expr) -> pl.Expr:
        return pl.format("{} {} {}", year, month, "provider")

    when = local(pl.col("hour"))
    asked = points.select("p_mw", "u_kv", plant=table(when.dt.year(), when.dt.month())).with_row_index()
    found = interpolate(asked, offers.with_columns(provider=table(pl.col("year"), pl.col("month")))).sort("index")
    return points.hstack(found.select(pl.col(f"{way}_mvar").alias(f"offered_{way}") for way in Direction))
