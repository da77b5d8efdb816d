"""P.O. 14.4 §29.3: additional capacity, its starts, and the penalty for failing it."""

import polars as pl

from pipeline.additional import PLANT_HOUR, steps
from pipeline.exact import apportion, as_exact, as_scaled, figure, shown
from pipeline.findings import report
from pipeline.inputs import Inputs, Loader
from pipeline.markets.breakdown import UNIT_MARKET, Breakdown
from pipeline.markets.values import KEPT, as_bid, mvarh, part_of, summed
from pipeline.rulebooks.rules import Rules
from pipeline.settlement.prices import price
from pipeline.settlement.starts import verified
from schemas.codes import Concept, Direction, Finding, Start
from schemas.markets import ASSIGNMENTS, COMMITMENTS
from schemas.outputs import LEDGER_DETAILS
from schemas.tables import EXACT

CLAUSE = "P.O. 14.4 §29.3"
_AMOUNT, _PAID, _RETURNED, _PRICE = (pl.col(name) for name in ("amount", "paid", "returned", "price_eur_mvarh"))
_UNIT_HOUR, _PROVIDER_HOUR = ["hour", "unit"], ["provider", "hour"]


def value_assignments(
    breakdown: Breakdown, inputs: Inputs, load: Loader, rules: Rules
) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    markets = as_bid(breakdown, inputs)
    committed = inputs[COMMITMENTS].join(inputs[ASSIGNMENTS], on=[*_UNIT_HOUR, "session"], how="semi")
    starts = _start_parts(verified(committed.filter(pl.col("start").is_not_null()), load, rules))
    failed = starts.filter(~pl.col("done")).with_columns(amount=-_AMOUNT, note=pl.format("{}, not done", "note"))
    terms = committed.select(*_UNIT_HOUR, amount="term_eur", note=pl.format("term {} €", figure(pl.col("term_eur"))))
    blocks = markets.select(*_UNIT_HOUR, amount="block_eur", note=pl.format("blocks {} €", figure(pl.col("block_eur"))))
    of_turbine = pl.col("start") == Start.TURBINE
    details = LEDGER_DETAILS.stack(
        _dcqa(markets),
        _for_the_hour(pl.concat([terms, blocks, starts], how="diagonal").filter(_AMOUNT > 0), Concept.DCQAR),
        _for_the_hour(failed.filter(~of_turbine), Concept.OPQAINAR),
        _for_the_hour(failed.filter(of_turbine), Concept.OPQAINAA),
    )
    thermal = pl.concat([terms, starts, failed], how="diagonal").group_by(_UNIT_HOUR).agg(thermal=_AMOUNT.sum())
    unverified = report(
        starts.filter("provisional"),
        Finding.START_NOT_VERIFIED,
        pl.format("{} is paid provisionally: a meter value that would verify it is missing", "note"),
        who="unit",
    )
    return details, _pqain(markets.join(thermal, on=_UNIT_HOUR, how="left")), unverified


def _dcqa(markets: pl.DataFrame) -> pl.DataFrame:
    """DCQA = Σ QA × PQA − Σ QADES × PQADES."""
    removed = pl.format(", less {} € de-assigned", figure(_RETURNED))
    note = pl.format(
        "{} {}: {} € as bid{}",
        "zone",
        "direction",
        figure(_PAID),
        pl.when(_RETURNED > 0).then(removed).otherwise(pl.lit("")),
    )
    return summed(
        markets.with_columns(size=mvarh(KEPT), amount=_PAID - _RETURNED, note=note), Concept.DCQA, CLAUSE, "Mvarh"
    )


def _start_parts(starts: pl.DataFrame) -> pl.DataFrame:
    """CAF / NarrF, CAC / NarrC, and CAA / NAA for each additional turbine."""
    return starts.with_columns(
        amount=pl.col("start_eur") / pl.col("hours"),
        note=pl.format("{} start {} € / {} h", "start", figure(pl.col("start_eur")), "hours"),
        provisional=pl.col("done").is_null(),
    )


def _for_the_hour(parts: pl.DataFrame, concept: Concept) -> pl.DataFrame:
    one_hour = pl.struct(_UNIT_HOUR).is_first_distinct().cast(pl.Int64).cast(EXACT)
    return summed(parts.with_columns(size=one_hour), concept, CLAUSE, "h")


def _pqain(markets: pl.DataFrame) -> pl.DataFrame:
    """PQAIN = (DCQA + DCQAr + OPQAINAR + OPQAINAA) / (Σ QA − Σ QADES). A unit's terms go to its markets pro rata."""
    thermal = part_of(pl.col("thermal").fill_null(0), KEPT, KEPT.sum().over(_UNIT_HOUR))
    value = _PAID - _RETURNED + pl.col("block_eur") + thermal
    return markets.select(*UNIT_MARKET, price_eur_mvarh=value / pl.when(KEPT > 0).then(mvarh(KEPT)))


def unmet_by_plant(hours: pl.DataFrame, plants: pl.DataFrame, inputs: Inputs) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each hour's `unmet` additional energy by direction, beside each plant behind it that has a price; and findings.

    `awarded` is that plant's capacity, in kvar × minutes.
    """
    unmet = pl.concat(
        hours.select(*_PROVIDER_HOUR, direction=pl.lit(way.value), unmet=f"pen_{way}_additional_mvarh")
        for way in Direction
    ).filter(pl.col("unmet") > 0)
    awarded = steps(inputs).group_by(PLANT_HOUR).agg(_PRICE.max(), awarded=(pl.col("mvar") * pl.col("minutes")).sum())
    rows = unmet.join(plants.select(*_PROVIDER_HOUR, "plant", "unit"), on=_PROVIDER_HOUR).join(
        awarded.rename({"provider": "plant"}).filter(pl.col("awarded") > 0), on=["plant", "hour", "direction"]
    )
    priced = rows.filter(_PRICE.is_not_null().all().over(PLANT_HOUR))
    unpriced = unmet.join(priced, on=PLANT_HOUR, how="anti").group_by(_PROVIDER_HOUR).agg(pl.col("unmet").sum())
    evidence = "{} Mvarh of additional capacity are penalisable, and have no market price"
    return priced, report(unpriced, Finding.ADDITIONAL_NOT_PRICED, pl.format(evidence, shown(pl.col("unmet"))))


def unmet_capacity(
    hours: pl.DataFrame, plants: pl.DataFrame, inputs: Inputs, rules: Rules
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """OPQAIN = − Σ QAIN × PQAIN × 1.2. A joint node's is shared by assigned capacity, and its cents add up."""
    rows, findings = unmet_by_plant(hours, plants, inputs)
    if rows.is_empty():
        return LEDGER_DETAILS.empty(), findings
    awarded, k = pl.col("awarded"), price("additional_factor")
    rows = (
        rules.attach(rows, "prices.additional_factor")
        .with_columns(size=part_of(as_exact(pl.col("unmet"), 3), awarded, awarded.sum().over(PLANT_HOUR)))
        .with_columns(
            amount=-pl.col("size") * _PRICE * k,
            note=pl.format(
                "{} {}: {} Mvarh × PQAIN {} × {}", "plant", "direction", *map(figure, (pl.col("size"), _PRICE, k))
            ),
        )
    )
    details = summed(rows, Concept.OPQAIN, CLAUSE, "Mvarh", who="provider")
    node, amount = ["period", "provider"], pl.col("exact_amount")
    shared = details.filter(pl.len().over(node) > 1).with_columns(
        cents=as_scaled(amount.sum().over(node).round(10), 2), weight=as_scaled(amount.abs(), 6).clip(1)
    )
    shared = apportion(shared, "cents", "weight", node, "unit").with_columns(exact_amount=as_exact(pl.col("share"), 2))
    return LEDGER_DETAILS.stack(details.filter(pl.len().over(node) == 1), shared), findings
