"""P.O. 7.4 of 2000. A plant whose capability is `demand` is a consumer or a distribution operator."""

from collections.abc import Container, Iterator
from dataclasses import replace
from types import MappingProxyType

import polars as pl

from pipeline import registry
from pipeline.findings import gather
from pipeline.ingest.consistency import check_grids
from pipeline.ingest.places import refuse_first
from pipeline.inputs import Inputs
from pipeline.methods.base import Method, Settled, Take, Verdicts, together
from pipeline.period import Period
from pipeline.po74_2000 import consumers, energies, estimator, generators, settlement, transmission
from pipeline.registry_findings import unregistered
from pipeline.rulebooks.rules import Rules
from pipeline.setpoints import operating_mode
from schemas import other_rulebooks as own
from schemas.codes import TRANSMISSION, Capability, Service
from schemas.inputs import ADDITIONAL, APPLICATION, MASTERS, METERS, PROVIDERS, TELEMETRY
from schemas.outputs import FINDINGS, SAMPLES
from schemas.tables import Table

_CONSUMER = pl.col("capability") == Capability.DEMAND
_PRICES = ("pqg", "pqa", "pqgh", "pqah")


def _plants(inputs: Inputs, period: Period) -> pl.DataFrame:
    return _with_roles(registry.plants(inputs, period))


def _with_roles(plants: pl.DataFrame) -> pl.DataFrame:
    """§10.3 groups only border points: a consumer in a node with generators is judged on its own."""
    alone = _CONSUMER & ~_CONSUMER.all().over("provider", "hour")
    return plants.with_columns(
        provider=pl.when(alone).then("plant").otherwise("provider"), joint=pl.col("joint") & ~alone, consumer=_CONSUMER
    )


def _unregistered(inputs: Inputs, rules: Rules, day: Period) -> pl.DataFrame:
    """The shared check knows the shared tables, so these stand in for them."""
    hourly = pl.concat(inputs[table].select(METERS.key) for table in (own.COMPENSATORS, own.REACTIVE_METERS))
    frames = {METERS.name: hourly, TELEMETRY.name: inputs[own.ESTIMATES]}
    return unregistered(inputs.only([PROVIDERS]) | Inputs(frames), rules).filter(day.holds("time"))


class Po74Of2000(Method):
    of_others = "the buyers' shares of the cost"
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
        register = placed[PROVIDERS]
        changes = register.select(hour=registry.VALID_FROM).vstack(register.select(hour="valid_to").drop_nulls())
        plants = _with_roles(registry.rows_in_force(register, changes.unique()).filter(~pl.col("describes_node")))
        generating, consuming = plants.filter(consumer=False)["plant"], plants.filter("consumer")["provider"]
        for table, names, problem in (
            (own.OFFERED_CAPACITIES, generating, "is not a generator in providers"),
            (own.ANNUAL_OFFERS, consuming, "is neither a consumer on its own nor a node of consumers"),
        ):
            strangers = placed[table].filter(~pl.col("provider").is_in(names.implode()))
            refuse_first(strangers, "provider", f"{{provider!r}} {problem}", "Correct the name", table.name)
        refuse_first(
            placed[own.MANOEUVRES].join(registry.known_names(register), on="provider", how="semi"),
            "provider",
            "{provider!r} is in providers, and cannot have two verdicts for an hour",
            "Give the transmission owner a name of its own",
            own.MANOEUVRES.name,
        )

    def notes(self, reference: Inputs, rules: Rules) -> Iterator[str]:
        plants = registry.each_on_its_own(reference)[PROVIDERS]
        if count := plants.filter(capability=Capability.RD413.value)["provider"].n_unique():
            yield f"{count} rd413 plants are taken to be in the special regime, and are not judged (§4.a)"
        unset = plants.filter(~_CONSUMER, pl.col("capability") != Capability.RD413, pl.col("uc_kv").is_null())
        if count := unset["provider"].n_unique():
            yield f"{count} generators have no uc_kv, so they are judged only while they have a setpoint in mode U"

    def judge_samples(self, take: Take, inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
        plants = _plants(inputs, period)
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
            consumers.judge_hours(samples.filter("consumer"), _plants(inputs, period).filter(_CONSUMER), inputs, rules),
        )

    def judge_unsampled(self, reference: Inputs, rules: Rules, day: Period) -> Verdicts:
        return Verdicts(transmission.judge_hours(reference, rules, day))

    def is_priced(self, held: Container[Table], rules: Rules) -> bool:
        return any(entry.value is not None for key in _PRICES for entry in rules.entries[f"prices.{key}"])

    def settle_day(self, verdicts: Verdicts, reference: Inputs, rules: Rules, day: Period) -> Settled:
        plants = _plants(reference, day)
        owners = plants.with_columns(
            provider=pl.when("consumer").then("provider").otherwise("plant"), joint=pl.col("joint") & pl.col("consumer")
        )
        settled = settlement.settle(verdicts, owners, reference, rules)
        findings = gather(
            settled.findings if self.is_priced((), rules) else FINDINGS.empty(),
            settlement.recirculation(verdicts, plants.filter(consumer=False), rules),
            transmission.late_manoeuvres(reference, rules, day),
            consumers.assigned(reference, rules, day)[1],
            _unregistered(reference, rules, day),
        )
        return replace(settled, findings=findings)


METHOD = Po74Of2000()
