"""P.O. 7.4 and P.O. 14.4 §29, in their editions of 2025 and 2026."""

from collections.abc import Collection, Iterator, Sequence
from types import MappingProxyType

import polars as pl

from pipeline import registry
from pipeline.findings import gather
from pipeline.inputs import Inputs, Loader
from pipeline.markets.outcome import market_outcome
from pipeline.methods.base import Method, Month, Settled, Take, Verdicts
from pipeline.period import Period
from pipeline.registry_findings import check_registry
from pipeline.rulebooks.rules import Rules
from pipeline.setpoints import IS_INSTRUCTION, IS_VALID
from pipeline.settlement import additional, daily, energy
from pipeline.settlement.connection import INCOME_CONCEPTS, connection_penalties
from pipeline.validation.basic_voltage import unjudged_instructions
from pipeline.validation.connection import supervise
from pipeline.validation.hours import judge_hours
from pipeline.validation.power_factor import judge_metered_hours, missing_meters
from pipeline.validation.samples import judge_samples
from schemas import inputs as given
from schemas.codes import SAMPLED_SERVICES, SETPOINT_SERVICES, Capability, Service
from schemas.inputs import METERS, MODULES, PRICES, PROVIDERS, SETPOINTS, TELEMETRY
from schemas.markets import AWARDS
from schemas.outputs import LEDGER_DETAILS
from schemas.tables import Table


class Po74(Method):
    sampled_services, unsampled_services = SAMPLED_SERVICES, (Service.POWER_FACTOR.value,)
    needed_by = MappingProxyType(
        {TELEMETRY: sampled_services, SETPOINTS: SETPOINT_SERVICES, METERS: unsampled_services}
    )
    dating = (METERS, given.CONNECTION_METERS)
    judging = (
        PROVIDERS,
        MODULES,
        given.CAPABILITIES,
        given.OUTAGES,
        given.APPLICATION,
        given.MASTERS,
        given.ADDITIONAL,
        AWARDS,
    )
    pricing, unpriced = (PRICES,), "there is no prices table"

    def clause(self, service: str) -> str:
        own = {Service.BASIC_VOLTAGE.value: "§10.2", Service.POWER_FACTOR.value: "§10.1"}
        return f"P.O. 7.4 {own.get(service, '§10.3')}"

    def shown_parameters(self, service: str) -> tuple[str, ...]:
        if service == Service.POWER_FACTOR:
            return ("capacity.rd413_power_factor",)
        if service == Service.BASIC_VOLTAGE:
            return ("sampling.", "hour.", "tolerance.narrow", "basic_voltage.uc", "basic_voltage.tolerance")
        return ("sampling.", "hour.", "setpoint.", "capacity.q_max", "tolerance.", "readings.")

    def notes(self, reference: Inputs, rules: Rules) -> Iterator[str]:
        unadapted = pl.any_horizontal(pl.col("q_gen_mvar", "q_abs_mvar").is_null())
        if any(
            reference[table].filter(unadapted, capability=Capability.TED749).height for table in (PROVIDERS, MODULES)
        ):
            if rules.ever("readings.ted749_capacity", "flat"):
                yield "ted749 plants are taken to owe Qmax at every P, the harshest reading (readings.ted749_capacity)"
            if rules.ever("readings.ted749_capacity", "curve"):
                yield "the ted749 capacity curve has only a secondary source: unconfirmed (readings.ted749_capacity)"

    def derive(self, load: Loader, rules: Rules, period: Period, tables: Collection[Table]) -> Inputs:
        return market_outcome(load, rules, period, additional.value_assignments) if AWARDS in tables else Inputs()

    def followers(self, registry: pl.DataFrame) -> Iterator[tuple[set[str], pl.Expr]]:
        for services, decisive in ((SETPOINT_SERVICES, IS_VALID), ([Service.BASIC_VOLTAGE.value], IS_INSTRUCTION)):
            served = registry.filter(pl.col("service").is_in(services))
            yield set(served.select(pl.coalesce("pps", "provider")).to_series()), decisive

    def judge_samples(self, take: Take, inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
        return judge_samples(take, inputs, rules, period)

    def judge_hours(self, samples: pl.DataFrame, inputs: Inputs, rules: Rules, period: Period) -> Verdicts:
        return Verdicts(judge_hours(samples, rules))

    def signal_findings(self, reference: Inputs, new: Inputs) -> pl.DataFrame:
        return unjudged_instructions(new[SETPOINTS], reference[PROVIDERS])

    def judge_unsampled(self, reference: Inputs, rules: Rules, day: Period) -> Verdicts:
        return Verdicts(judge_metered_hours(reference, rules, day))

    def settle_day(self, verdicts: Verdicts, reference: Inputs, rules: Rules, day: Period) -> Settled:
        plants = registry.plants(reference, day)
        produced = energy.with_production(verdicts.hours, plants, reference)
        details, findings = energy.settle_energies(produced, plants, reference, rules)
        penalties, unpriced = additional.unmet_capacity(verdicts.hours, plants, reference, rules)
        return Settled(
            LEDGER_DETAILS.stack(details, penalties),
            gather(findings, unpriced, missing_meters(verdicts.hours)),
            daily.standing(produced),
        )

    def income_concepts(self, rules: Rules) -> Sequence[str]:
        return (
            INCOME_CONCEPTS if rules.ever("connection.capped", True) and rules.ever("connection.charged", True) else ()
        )

    def settle_month(self, month: Month, rules: Rules, booked: Period) -> Iterator[tuple[Period, Settled]]:
        reference, income = month.reference, month.income.group_by("unit").agg(pl.col("amount").sum())
        breaches, supervision = supervise(reference, rules, month.known)
        penalties, unpaid = connection_penalties(breaches, income, reference, rules, month.known)
        findings = gather(supervision, unpaid, check_registry(reference[PROVIDERS], rules, month.known))
        for day in booked.days():
            payments = daily.daily_payments(month.standings, reference, rules, day, month.known)
            details = LEDGER_DETAILS.stack(payments, penalties.filter(day.holds("period")))
            yield day, Settled(details, findings.filter(day.holds("time")))


METHOD = Po74()
