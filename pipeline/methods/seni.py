"""The two schemes of the Dominican SENI. `dispatch` and `costs` stand in for the telemetry and the registry."""

from collections.abc import Collection, Container, Iterator, Sequence

import polars as pl

from pipeline.inputs import Inputs, Loader
from pipeline.methods.base import Method, Month, Settled, Verdicts
from pipeline.period import Period
from pipeline.rulebooks.rules import Rules
from pipeline.seni import costs, settlement
from schemas.codes import DISPATCHED, Concept
from schemas.inputs import PROVIDERS
from schemas.other_rulebooks import COSTS, DEBTORS, DISPATCH
from schemas.tables import Table


class Seni(Method):
    required, dating, unsampled_services = (DISPATCH, COSTS), (DISPATCH, DEBTORS), (DISPATCHED,)
    of_others = "SRCT_SCALING"
    figures = settlement.MEANINGS

    def clause(self, service: str) -> str:
        return "the thesis's §1.2.4 and §2.2"

    def check(self, placed: Inputs) -> None:
        costs.points(placed)

    def derive(self, load: Loader, rules: Rules, period: Period, tables: Collection[Table]) -> Inputs:
        inputs, derived = load(period, (DISPATCH, COSTS, DEBTORS)), {}
        if DISPATCH in tables:
            derived[DISPATCH.name] = costs.with_marginal_cost(inputs)
        if PROVIDERS in tables:
            names = pl.concat(inputs[table].select("provider") for table in (COSTS, DEBTORS)).unique()
            unrated = dict.fromkeys(("capability", "p_max_mw", "u_nominal_kv"))
            derived[PROVIDERS.name] = PROVIDERS.conform(
                names.with_columns(unit="provider", service=pl.lit(DISPATCHED), **unrated)
            )
        return Inputs(derived)

    def followers(self, registry: pl.DataFrame) -> Iterator[tuple[set[str], pl.Expr]]:
        yield from ()

    def judge_unsampled(self, reference: Inputs, rules: Rules, day: Period) -> Verdicts:
        return settlement.judge(reference, rules, day)

    def is_priced(self, held: Container[Table], rules: Rules) -> bool:
        return True

    def settle_day(self, verdicts: Verdicts, reference: Inputs, rules: Rules, day: Period) -> Settled:
        return Settled(settlement.details(reference, rules, day))

    def income_concepts(self, rules: Rules) -> Sequence[str]:
        return [Concept.SRCT.value, Concept.SRCT_DEBT.value] if rules.ever("seni.scheme", "current") else []

    def settle_month(self, month: Month, rules: Rules, booked: Period) -> Iterator[tuple[Period, Settled]]:
        for day in booked.days():
            yield day, settlement.scaling(month, rules) if day.start == month.known.start else Settled()


METHOD = Seni()
