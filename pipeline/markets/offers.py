"""P.O. 7.4 §7.4 and Annex 3: which offers are admitted. An offer is a unit's blocks for one market and hour."""

from collections.abc import Iterator

import polars as pl

from pipeline.exact import as_exact, plain, shown
from pipeline.ingest.places import refuse_first
from pipeline.inputs import Inputs
from pipeline.registry import INSTALLED, VALID_FROM, VALID_TO
from pipeline.rulebooks.rules import Rules
from schemas.codes import Service
from schemas.inputs import PROVIDERS
from schemas.markets import MARKET, OFFERS, REJECTIONS, SCHEDULES, THERMAL_TERMS, THERMAL_UNITS

OFFER = [*MARKET, "unit", "submitted"]
CONDITIONAL = (pl.col("min_income_eur").fill_null(0) > 0) | (pl.col("min_income_eur_mvar").fill_null(0) > 0)
_BLOCK, _PRICE = pl.col("block"), pl.col("price_eur_mvar")


def screen(inputs: Inputs, rules: Rules) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The blocks of the admitted offers, and each other offer with the reasons."""
    _check_thermal(inputs)
    modes = inputs[THERMAL_UNITS].group_by("unit").agg(modes=pl.col("mode").max())
    blocks = rules.attach(OFFERS.conform(inputs[OFFERS]), "market.", who="unit").join(modes, on="unit", how="left")
    reasons = [pl.when(broken).then(reason) for broken, reason in _faults()]
    faulty = _with_plants(blocks, inputs).with_columns(reason=pl.concat_list(reasons).list.drop_nulls())
    rejected = (
        faulty.filter(pl.col("reason").list.len() > 0)
        .sort("block")
        .group_by(OFFER)
        .agg(pl.col("reason").explode().unique(maintain_order=True).str.join("; "))
    )
    admitted = OFFERS.conform(blocks.join(rejected, on=OFFER, how="anti", nulls_equal=True))
    return admitted, REJECTIONS.conform(rejected).sort(REJECTIONS.key)


def _faults() -> Iterator[tuple[pl.Expr, pl.Expr]]:
    def term(key: str) -> pl.Expr:
        return pl.col(f"market.{key}")

    count, step = pl.len().over(OFFER), as_exact(term("price_step"), 6)
    yield count > term("max_blocks"), pl.format("{} blocks, and at most {} are allowed", count, term("max_blocks"))
    yield (_BLOCK < 1) | (_BLOCK > count), pl.lit("its blocks are not numbered 1, 2, 3 and so on")
    yield (
        pl.col("mvar") < term("min_offer_mvar"),
        pl.format("block {} is under the least offer of {} Mvar", _BLOCK, shown(term("min_offer_mvar"))),
    )
    yield _PRICE < 0, pl.format("block {} has a negative price", _BLOCK)
    yield (
        (_PRICE / step).round(0) * step != _PRICE,
        pl.format("block {}'s price is not a multiple of {}", _BLOCK, plain(step)),
    )
    yield _PRICE > as_exact(term("max_price"), 6), pl.format("block {} is above the maximum price", _BLOCK)
    yield pl.col("group").n_unique().over(OFFER) > 1, pl.lit("its blocks are in different priority groups")
    yield ~term("groups").str.contains(pl.col("group")), pl.format("there is no priority group {}", "group")
    yield (
        (pl.col("indivisible") | CONDITIONAL) & ~term("complex_offers"),
        pl.lit("only simple, divisible offers are admitted"),
    )
    yield (
        (pl.col("block_eur").fill_null(0) > 0) & ~term("euro_terms"),
        pl.lit("no term in euros is admitted"),
    )
    yield pl.col("mode") > pl.col("modes").fill_null(1), pl.format("thermal_units has no mode {} for it", "mode")
    yield (
        ~pl.col("qualified"),
        pl.format("it has no realtime plant of {} MW or more in the zone", shown(term("min_installed_mw"))),
    )


def _with_plants(blocks: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """§7: adds `qualified`, which is empty for a unit that the registry does not have."""
    key, plants = ["hour", "zone", "unit"], inputs[PROVIDERS].rename({"zone": "own_zone"})
    qualified = (
        pl.col("hour").is_between(VALID_FROM, VALID_TO, closed="left")
        & (pl.col("service") == Service.REALTIME)
        & (pl.coalesce("own_zone", "zone") == pl.col("zone"))
        & (INSTALLED >= pl.col("market.min_installed_mw"))
    )
    units = blocks.select(*key, "market.min_installed_mw").unique().join(plants, on="unit")
    return blocks.join(units.group_by(key).agg(qualified=qualified.any()), on=key, how="left")


def _check_thermal(inputs: Inputs) -> None:
    units, mode = inputs[THERMAL_UNITS].sort("mode"), pl.col("mode")
    refuse_first(
        units.filter(mode > pl.len().over("unit")),
        "mode",
        "{unit!r} lacks a mode below {mode}",
        "Number its modes 1, 2, 3 and so on",
        THERMAL_UNITS.name,
    )
    refuse_first(
        units.filter(pl.col("p_max_mw") <= pl.col("p_max_mw").shift().over("unit")),
        "p_max_mw",
        "mode {mode} of {unit!r} has no more power than the one below",
        "Give the whole unit's maximum power in each mode",
        THERMAL_UNITS.name,
    )
    for table in (THERMAL_TERMS, SCHEDULES):
        unknown = inputs[table].filter(mode > 0).join(units, on=["unit", "mode"], how="anti")
        refuse_first(unknown, "unit", "thermal_units has no mode {mode} of {unit!r}", "Add it there", table.name)
    refuse_first(
        inputs[OFFERS].join(units, on="unit", how="semi").filter(pl.col("zone").n_unique().over("unit") > 1),
        "zone",
        "the thermal unit {unit!r} offers in two zones",
        "A start brings its capacity to one zone: correct the other",
        OFFERS.name,
    )
