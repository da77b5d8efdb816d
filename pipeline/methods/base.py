"""What the shared stages ask of a rulebook. Each default is that of a rulebook which has no such thing."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType

import polars as pl

from pipeline.inputs import Inputs, Loader
from pipeline.period import Period
from pipeline.rulebooks.rules import Rules
from pipeline.setpoints import IS_VALID
from schemas.inputs import PROVIDERS
from schemas.outputs import FIGURES, FINDINGS, HOURS, LEDGER_DETAILS, SAMPLES, STANDING
from schemas.tables import Table

# Gives those providers' instants in order, each with its `hour`, its reading and what `setpoints.follow` adds.
Take = Callable[[pl.Series], pl.DataFrame]


@dataclass(frozen=True)
class Verdicts:
    hours: pl.DataFrame = field(default_factory=HOURS.empty)
    figures: pl.DataFrame = field(default_factory=FIGURES.empty)


def together(*verdicts: Verdicts) -> Verdicts:
    return Verdicts(HOURS.stack(*(one.hours for one in verdicts)), FIGURES.stack(*(one.figures for one in verdicts)))


@dataclass(frozen=True)
class Settled:
    details: pl.DataFrame = field(default_factory=LEDGER_DETAILS.empty)
    findings: pl.DataFrame = field(default_factory=FINDINGS.empty)
    standing: pl.DataFrame = field(default_factory=STANDING.empty)


@dataclass(frozen=True)
class Month:
    """What a month's close is given. `known` is the part of the month that has been settled."""

    known: Period
    standings: pl.DataFrame
    income: pl.DataFrame  # Each `unit`'s `amount` under each `concept` that the method asks for.
    reference: Inputs


class Method(ABC):
    # The tables without which a folder is refused; and those that it needs if a provider is in one of the services.
    required: Sequence[Table] = (PROVIDERS,)
    needed_by: Mapping[Table, Sequence[str]] = MappingProxyType({})
    # Besides the readings, the tables whose hours make the default period.
    dating: Sequence[Table] = ()
    # All that `judge_samples` and `judge_hours` read besides the signals.
    judging: Sequence[Table] = ()
    # The services that the stream judges, and those whose hours `judge_unsampled` gives.
    sampled_services: Sequence[str] = ()
    unsampled_services: Sequence[str] = ()
    # Whether a plant is judged on the signals of its node and of the node's other members too.
    reads_partners = False
    # Whether a plant's amounts depend on the hours of its unit's plants in other zones.
    prices_across_zones = False
    # The amounts that depend on other parties, which one provider's results lack.
    of_others = "OPQCIN and its unit's DCQA"
    # The tables that `is_priced` looks for, and what to say without them.
    pricing: Sequence[Table] = ()
    unpriced = ""
    # For `explain`: what each figure means.
    figures: Mapping[str, str] = MappingProxyType({})

    @abstractmethod
    def clause(self, service: str) -> str:
        """What judges an hour of the service."""

    def shown_parameters(self, service: str) -> tuple[str, ...]:
        """The prefixes of those that `explain` lists."""
        return ("",)

    def check(self, placed: Inputs) -> None:
        """Refuses what the tables cannot mean together."""
        return

    def notes(self, reference: Inputs, rules: Rules) -> Iterator[str]:
        """The assumptions that a run relies on."""
        yield from ()

    def derive(self, load: Loader, rules: Rules, period: Period, tables: Collection[Table]) -> Inputs:
        """Those of the tables that depend on the whole fleet, worked out before it is narrowed to some providers."""
        return Inputs()

    def followers(self, registry: pl.DataFrame) -> Iterator[tuple[set[str], pl.Expr]]:
        """The names that follow setpoints, with the kind of row that makes every earlier one irrelevant."""
        yield {*registry["provider"], *registry["pps"].drop_nulls()}, IS_VALID

    def judge_samples(self, take: Take, inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
        """The columns of `samples`, and any more for `judge_hours`. `per_hour` says if an hour has fewer."""
        return SAMPLES.empty()

    def judge_hours(self, samples: pl.DataFrame, inputs: Inputs, rules: Rules, period: Period) -> Verdicts:
        return Verdicts()

    def signal_findings(self, reference: Inputs, new: Inputs) -> pl.DataFrame:
        return FINDINGS.empty()

    def judge_unsampled(self, reference: Inputs, rules: Rules, day: Period) -> Verdicts:
        return Verdicts()

    def is_priced(self, held: Container[Table], rules: Rules) -> bool:
        """Without prices there are energies and no ledger."""
        return any(table in held for table in self.pricing)

    def settle_day(self, verdicts: Verdicts, reference: Inputs, rules: Rules, day: Period) -> Settled:
        return Settled()

    def income_concepts(self, rules: Rules) -> Sequence[str]:
        return ()

    def settle_month(self, month: Month, rules: Rules, booked: Period) -> Iterator[tuple[Period, Settled]]:
        """What depends on a whole month, for each day of `booked`."""
        return ((day, Settled()) for day in booked.days())
