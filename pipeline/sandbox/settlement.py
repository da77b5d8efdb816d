"""§5: assigned capacity is paid as bid, and failing it costs k times its price. No energy is paid for."""

import polars as pl

from pipeline.exact import MILLION, as_exact, divide, figure, wide
from pipeline.inputs import Inputs, Loader
from pipeline.markets.breakdown import UNIT_MARKET, Breakdown
from pipeline.markets.values import ASSIGNED, KEPT, as_bid, mvarh, part_of, summed
from pipeline.period import local
from pipeline.rulebooks.rules import Rules
from pipeline.settlement.additional import unmet_by_plant
from pipeline.settlement.prices import price
from schemas.codes import Concept
from schemas.outputs import FINDINGS, LEDGER_DETAILS

_PRICE, _K = pl.col("price_eur_mvarh"), price("additional_factor")


def value_assignments(
    breakdown: Breakdown, inputs: Inputs, load: Loader, rules: Rules
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    """PPQADUP = Σ POQAD × fB × QAD / Σ QAD, where fB is the share of the hour for which a block holds."""
    markets = rules.attach(as_bid(breakdown, inputs), "prices.additional_factor", who="unit").with_columns(
        price_eur_mvarh=pl.col("paid") / as_exact(pl.col("mvar"), 3)
    )

    def booked(concept: Concept, clause: str, size: pl.Expr, amount: pl.Expr, what: pl.Expr | str) -> pl.DataFrame:
        note = pl.format(
            "{} {}: {} Mvarh {}", "zone", "direction", figure(size), pl.lit(what) if isinstance(what, str) else what
        )
        parts = markets.with_columns(size=size, amount=amount, note=note).filter(pl.col("size") > 0)
        return summed(parts, concept, f"Sandbox {clause}", "Mvarh")

    unmet, at_price = mvarh(pl.col("unmet")), pl.format("wrongly broken down, × {} × {}", figure(_PRICE), figure(_K))
    details = LEDGER_DETAILS.stack(
        booked(Concept.DCQAD, "§5", mvarh(ASSIGNED), pl.col("paid"), "as bid"),
        booked(Concept.OPQADES, "§5.1", mvarh(ASSIGNED - KEPT), -pl.col("returned"), "de-assigned"),
        booked(Concept.OPQINCDES, "§2.6", unmet, -unmet * _PRICE * _K, at_price),
    )
    return details, markets.select(*UNIT_MARKET, _PRICE), FINDINGS.empty()


def penalties(
    hours: pl.DataFrame, plants: pl.DataFrame, inputs: Inputs, rules: Rules
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """§5.2: QINCAD × PQINCAD × k. PQINCAD is the mean of PPQADUP, by the capacity of the unit's failing plants."""
    rows, findings = unmet_by_plant(hours, plants.with_columns(provider="plant"), inputs)
    failing, awarded, size = ["hour", "unit", "direction"], pl.col("awarded"), pl.col("size")
    parts = (
        rules.attach(rows, "prices.additional_factor")
        .with_columns(size=as_exact(pl.col("unmet"), 3), weighted=part_of(_PRICE, awarded, awarded.sum().over(failing)))
        .with_columns(price_eur_mvarh=pl.col("weighted").sum().over(failing))
        .with_columns(
            amount=-size * _PRICE * _K,
            note=pl.format("{}: {} Mvarh × PQINCAD {} × {}", "direction", *map(figure, (size, _PRICE, _K))),
        )
    )
    return summed(parts, Concept.OPQINCAD, "Sandbox §5.2", "Mvarh", who="provider"), findings


def against_cost_limit(cost: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """Quinto: each week's and month's cost, beside 200 % of the mean overcost of technical constraints, in cents."""
    spans = []
    for span, every, days in (("week", "1w", "week_days"), ("month", "1mo", "month_days")):
        totals = cost.group_by(start=local(pl.col("hour")).dt.truncate(every).dt.convert_time_zone("UTC")).agg(
            pl.col("sct").sum(), hour=pl.col("hour").max()
        )
        term = {key: pl.col(f"cost_limit.{key}") for key in ("yearly_overcost", "share", "year_days", days)}
        yearly = wide(term["yearly_overcost"]) * term["share"] * term[days]
        limit = divide(yearly, wide(term["year_days"]) * MILLION * 10)
        spans.append(
            rules.attach(totals.with_columns(provider=pl.lit("")), "cost_limit.").select(
                pl.lit(span).alias("span"), "start", "sct", limit=limit
            )
        )
    return (
        pl.concat(spans)
        .with_columns(over=pl.col("sct") > pl.col("limit"))
        .sort("span", "start", descending=[True, False])
    )
