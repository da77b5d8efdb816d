"""The regulatory demonstration project of 2022."""

from collections.abc import Collection, Iterator
from types import MappingProxyType

import polars as pl

from pipeline import registry
from pipeline.ingest.places import refuse_first
from pipeline.inputs import Inputs, Loader
from pipeline.markets.outcome import market_outcome
from pipeline.methods.base import Method, Settled, Take, Verdicts
from pipeline.period import Period
from pipeline.rulebooks.rules import Rules
from pipeline.sandbox import settlement, validation
from schemas import inputs as given
from schemas.codes import SAMPLED_SERVICES, SETPOINT_SERVICES, Capability, Service
from schemas.inputs import PROVIDERS
from schemas.markets import ASSIGNMENTS, AWARDS
from schemas.other_rulebooks import MODULE_READINGS
from schemas.tables import Table


class Sandbox(Method):
    sampled_services, reads_partners = tuple(Service), True
    needed_by = MappingProxyType({given.TELEMETRY: SAMPLED_SERVICES, given.SETPOINTS: SETPOINT_SERVICES})
    dating = (given.METERS,)
    judging = (
        *(PROVIDERS, given.MODULES, given.CAPABILITIES, given.OUTAGES, given.APPLICATION, given.MASTERS),
        *(given.ADDITIONAL, AWARDS, MODULE_READINGS),
    )
    pricing, unpriced = (AWARDS, ASSIGNMENTS), "there is no assignments table"
    prices_across_zones, of_others = True, "its unit's DCQAD"
    figures = validation.FIGURES

    def clause(self, service: str) -> str:
        return "the sandbox's Annex 1, §4"

    def shown_parameters(self, service: str) -> tuple[str, ...]:
        return ("sampling.", "hour.", "setpoint.", "sandbox.", "prices.")

    def check(self, placed: Inputs) -> None:
        refuse_first(
            placed[MODULE_READINGS].join(placed[given.MODULES], on=["provider", "module"], how="anti"),
            "module",
            "{provider!r} has no module {module!r} in modules",
            "Add it there, or correct the name",
            MODULE_READINGS.name,
        )

    def notes(self, reference: Inputs, rules: Rules) -> Iterator[str]:
        lacking = registry.each_on_its_own(reference)[PROVIDERS].filter(pl.col("q_abs_mvar").is_null())
        if count := lacking["provider"].n_unique():
            yield f"{count} plants have no q_abs_mvar, so their Qmax is their mandatory absorption at Pmax (Annex 4)"
        for name in lacking.filter(capability=Capability.DEMAND.value)["provider"].sort().head(1):
            yield f"{name} is demand and has no q_abs_mvar, so like any such plant it has a Qmax and an ε of zero"

    def derive(self, load: Loader, rules: Rules, period: Period, tables: Collection[Table]) -> Inputs:
        return market_outcome(load, rules, period, settlement.value_assignments) if AWARDS in tables else Inputs()

    def judge_samples(self, take: Take, inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
        return validation.judge_samples(take, inputs, rules, period)

    def judge_hours(self, samples: pl.DataFrame, inputs: Inputs, rules: Rules, period: Period) -> Verdicts:
        return validation.judge_hours(samples, rules)

    def settle_day(self, verdicts: Verdicts, reference: Inputs, rules: Rules, day: Period) -> Settled:
        return Settled(*settlement.penalties(verdicts.hours, registry.plants(reference, day), reference, rules))


METHOD = Sandbox()
