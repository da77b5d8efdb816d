"""P.O. 7.4 of 2000. A plant whose capability is `demand` is a consumer or a distribution operator."""

from collections.abc import Container
from dataclasses import replace
from types import MappingProxyType

import polars as pl

from pipeline import registry
from pipeline.findings import gather
from pipeline.ingest.consistency import check_grids
from pipeline.inputs import Inputs
from pipeline.methods.base import Method, Settled, Take, Verdicts, together
from pipeline.period import Period
from pipeline.po74_2000 import consumers, energies, estimator, generators, settlement, transmission
from pipeline.rulebooks.rules import Rules
from pipeline.setpoints import operating_mode
from schemas import other_rulebooks as own
from schemas.codes import TRANSMISSION, Capability, Service
from schemas.inputs import ADDITIONAL, APPLICATION, MASTERS, METERS, PROVIDERS, TELEMETRY
from schemas.outputs import FINDINGS, SAMPLES
from schemas.tables import Table

_CONSUMER = pl.col("capability") == Capability.DEMAND
_PRICES = ("pqg", "pqa", "pqgh", "pqah")


class Po74Of2000(Method):
    sampled_services, unsampled_services, reads_partners = tuple(Service), (TRANSMISSION,), True
    needed_by = MappingProxyType({TELEMETRY: sampled_services})
    dating = (METERS, own.REACTIVE_METERS, own.MANOEUVRES, own.ESTIMATES)
    judging = (
        PROVIDERS,
        APPLICATION,
        MASTERS,
        ADDITIONAL,
        METERS,
        *(t for t in own.OF_2000 if t is not own.MANOEUVRES),
    )
    unpriced = "none of prices.pqg, prices.pqa, prices.pqgh and prices.pqah is set"
    figures = MappingProxyType(
        {
            **generators.FIGURES,
            **consumers.FIGURES,
            **energies.FIGURES,
            "estimated_samples": "The samples in which the state estimator stood in",
            **estimator.ERRORS,
        }
    )

    def clause(self, service: str) -> str:
        return "P.O. 7.4 (2000) §10.2" if service == TRANSMISSION else "P.O. 7.4 (2000) §10"

    def check(self, placed: Inputs) -> None:
        check_grids(placed[own.OFFERED_CAPACITIES], own.OFFERED_CAPACITIES)

    def judge_samples(self, take: Take, inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
        plants = registry.plants(inputs, period)
        if plants.is_empty():
            return SAMPLES.empty()
        points = estimator.stand_in(take(pl.concat([plants["provider"], plants["plant"]])), inputs, rules)
        kinds = (
            module.judge_samples(points, plants.filter(_CONSUMER == is_consumer), inputs, rules, period).with_columns(
                consumer=is_consumer
            )
            for module, is_consumer in ((generators, False), (consumers, True))
        )
        samples = pl.concat(kinds, how="diagonal_relaxed").with_columns(
            pl.col("per_hour").fill_null(rules.samples_per_hour),
            disturbance=pl.when(estimator.ESTIMATED).then(pl.lit(estimator.ESTIMATED)),
            operating_mode=operating_mode(),
        )
        return SAMPLES.conform(samples).hstack(samples.drop(SAMPLES.names, strict=False))

    def judge_hours(self, samples: pl.DataFrame, inputs: Inputs, rules: Rules, period: Period) -> Verdicts:
        return together(
            generators.judge_hours(samples.filter(consumer=False), inputs, rules, period),
            consumers.judge_hours(
                samples.filter("consumer"), registry.plants(inputs, period).filter(_CONSUMER), inputs, rules
            ),
        )

    def judge_unsampled(self, reference: Inputs, rules: Rules, day: Period) -> Verdicts:
        return Verdicts(transmission.judge_hours(reference, rules, day))

    def is_priced(self, held: Container[Table], rules: Rules) -> bool:
        return any(entry.value is not None for key in _PRICES for entry in rules.entries[f"prices.{key}"])

    def settle_day(self, verdicts: Verdicts, reference: Inputs, rules: Rules, day: Period) -> Settled:
        plants = registry.plants(reference, day).with_columns(consumer=_CONSUMER)
        owners = plants.with_columns(
            provider=pl.when("consumer").then("provider").otherwise("plant"), joint=pl.col("joint") & pl.col("consumer")
        )
        settled = settlement.settle(verdicts, owners, reference, rules)
        findings = gather(
            settled.findings if self.is_priced((), rules) else FINDINGS.empty(),
            settlement.recirculation(verdicts, plants.filter(consumer=False), rules),
            transmission.late_manoeuvres(reference, rules, day),
            consumers.assigned(reference, rules, day)[1],
        )
        return replace(settled, findings=findings)


METHOD = Po74Of2000()
