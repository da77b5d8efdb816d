"""Annex 5: formulas 1 to 3, 7 and 11 to 14, hour by hour. A month's amount is the sum of its hours'."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from pipeline.exact import as_decimal, plain, shown
from pipeline.figures import with_figures
from pipeline.findings import report
from pipeline.inputs import Inputs
from pipeline.methods.base import Settled, Verdicts
from pipeline.period import local
from pipeline.rulebooks.rules import Rules
from pipeline.settlement.prices import price
from pipeline.settlement.sharing import by_unit
from schemas.codes import Concept, Finding
from schemas.other_rulebooks import COMPENSATORS

_PROVIDER_HOUR = ["provider", "hour"]


@dataclass(frozen=True)
class Term:
    """quantity × coefficient × price; for a band, over the hours of the year."""

    concept: Concept
    formula: int
    quantity: pl.Expr
    coefficient: str | None
    price: str
    sign: int = 1


def _terms(*, consumers: bool) -> Iterator[Term]:
    short = {
        way: pl.col(f"pen_{way}_mandatory_mvarh") + pl.col(f"pen_{way}_additional_mvarh") for way in ("gen", "abs")
    }
    given = {way: pl.col(f"ret_{way}_mvarh") for way in ("gen", "abs")}
    if consumers:
        yield Term(Concept.RFP_CQGFP, 11, pl.col("cqgfp_mvar"), "kcqgfp", "pqg")
        yield Term(Concept.RFP_CQAFP, 12, pl.col("cqafp_mvar"), "kcqafp", "pqa")
        yield Term(Concept.RFP_QGH, 13, given["gen"], "kqghfp", "pqgh")
        yield Term(Concept.RFP_QGH, 13, short["gen"], "kqgfpi", "pqgh", -1)
        yield Term(Concept.RFP_QAH, 14, given["abs"], "kqahfp", "pqah")
        yield Term(Concept.RFP_QAH, 14, short["abs"], "kqafpi", "pqah", -1)
        return
    compensator = pl.col("compensator").is_not_null()
    yield Term(Concept.RDBA_CQG, 1, pl.col("cqg_mvar"), None, "pqg")
    yield Term(Concept.RDBA_CQA, 2, pl.col("cqa_mvar"), None, "pqa")
    for concept, formula, way, letter in ((Concept.RUB_CAQG, 3, "gen", "g"), (Concept.RUB_CAQA, 7, "abs", "a")):
        yield Term(concept, formula, given[way] * ~compensator, None, f"pq{letter}h")
        yield Term(concept, formula, given[way] * compensator, f"ksin{letter}", f"pq{letter}h")
        yield Term(concept, formula, short[way], f"kuq{letter}i", f"pq{letter}h", -1)


def _priced(hours: pl.DataFrame, term: Term) -> pl.DataFrame:
    is_band, keys = not term.price.endswith("h"), [key for key in (term.coefficient, term.price) if key]
    factor = price(term.coefficient) * price(term.price) if term.coefficient else price(term.price)
    year = 24 * (365 + local(pl.col("hour")).dt.is_leap_year().cast(pl.Int64)) if is_band else pl.lit(1)
    spelled = pl.concat_str((pl.format(f"{key} {{}}", plain(price(key))) for key in keys), separator=" × ")
    return (
        hours.with_columns(quantity=term.quantity)
        .filter(pl.col("quantity") > 0)
        .select(
            *_PROVIDER_HOUR,
            "quantity",
            period="hour",
            concept=pl.lit(term.concept.value),
            quantity_unit=pl.lit("Mvar" if is_band else "Mvarh"),
            price=factor / year,
            exact_amount=as_decimal(pl.col("quantity") * term.sign, 3) * factor / year,
            clause=pl.lit(f"P.O. 7.4 (2000) Annex 5 ({term.formula})"),
            note=pl.format("{} / {} h", spelled, year) if is_band else spelled,
            unset=pl.concat_str(
                (pl.when(price(key).is_null()).then(pl.lit(f"prices.{key}")) for key in keys),
                separator=" and ",
                ignore_nulls=True,
            ),
        )
    )


def settle(verdicts: Verdicts, owners: pl.DataFrame, inputs: Inputs, rules: Rules) -> Settled:
    """`owners` are the registry's plants, each with the `provider` that it is judged as, and `consumer`."""
    hours = (
        with_figures(verdicts.hours, verdicts.figures, ["cqg_mvar", "cqa_mvar", "cqgfp_mvar", "cqafp_mvar"])
        .join(owners.select(*_PROVIDER_HOUR, "consumer").unique(), on=_PROVIDER_HOUR)
        .join(inputs[COMPENSATORS].select(*_PROVIDER_HOUR, compensator=True), on=_PROVIDER_HOUR, how="left")
        .pipe(rules.attach, "prices.")
    )
    items = pl.concat(
        _priced(hours.filter(consumer=consumers), term)
        for consumers in (False, True)
        for term in _terms(consumers=consumers)
    )
    unset = (
        items.filter(pl.col("unset") != "")
        .sort("concept")
        .group_by(_PROVIDER_HOUR)
        .agg(said=pl.format("{} needs {}", "concept", "unset").str.join("; "))
    )
    return Settled(by_unit(items.filter(unset=""), owners), report(unset, Finding.NOT_SETTLED, pl.col("said")))


def recirculation(verdicts: Verdicts, plants: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """§10.4: in one hour, some groups of a node generate what others absorb."""
    net = pl.col("qg_mvarh") - pl.col("qa_mvarh")
    members = plants.filter("joint").select("hour", provider="plant", node="provider")
    nodes = (
        with_figures(members, verdicts.figures, ["qg_mvarh", "qa_mvarh"])
        .group_by("hour", provider="node")
        .agg(generated=net.clip(0).sum(), absorbed=(-net).clip(0).sum())
        .pipe(rules.attach, "generators.recirculation_mvarh")
    )
    evidence = pl.format(
        "some of its groups generate {} Mvarh while others absorb {}",
        *map(shown, (pl.col("generated"), pl.col("absorbed"))),
    )
    circling = pl.min_horizontal("generated", "absorbed") > pl.col("generators.recirculation_mvarh")
    return report(nodes.filter(circling), Finding.RECIRCULATION, evidence)
