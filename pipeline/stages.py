"""The three stages of the calculation. Files, the stream and replays all go through these."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from pipeline import history, registry
from pipeline.findings import gather
from pipeline.inputs import Inputs
from pipeline.period import Period
from pipeline.registry_findings import check_registry, unregistered
from pipeline.revisions import conflicts
from pipeline.rulebooks.rules import Rules
from pipeline.settlement import daily, energy
from pipeline.settlement.connection import connection_penalties
from pipeline.validation.basic_voltage import unjudged_instructions
from pipeline.validation.connection import supervise
from pipeline.validation.hours import judge_hours
from pipeline.validation.power_factor import missing_meters
from pipeline.validation.samples import judge_samples
from schemas.inputs import (
    ADDITIONAL,
    APPLICATION,
    CAPABILITIES,
    CONNECTION_METERS,
    CONNECTIONS,
    DEMAND,
    MODULES,
    OUTAGES,
    PRICES,
    PROVIDERS,
    SETPOINTS,
    SIGNAL_TABLES,
)
from schemas.outputs import LEDGER_DETAILS

# All that `judge` reads besides the signals.
JUDGING_REFERENCE = (PROVIDERS, MODULES, CAPABILITIES, OUTAGES, APPLICATION, ADDITIONAL)
# The parameters that only settlement reads.
SETTLING_PARAMETERS = (
    "prices.",
    "daily.",
    "connection.",
    "registry.",
    "readings.nothing_required",
    "basic_voltage.adaptation",
)
# All that `settle_month` and the cost of the service read.
MONTH_REFERENCE = (PROVIDERS, CONNECTIONS, CONNECTION_METERS, PRICES, DEMAND)


@dataclass(frozen=True)
class Judged:
    samples: pl.DataFrame
    hours: pl.DataFrame
    findings: pl.DataFrame
    signals: Inputs  # What the samples were taken from: the history of the next piece.


@dataclass(frozen=True)
class SettledDay:
    details: pl.DataFrame
    standing: pl.DataFrame
    findings: pl.DataFrame


def judge(reference: Inputs, past: Inputs, new: Inputs, rules: Rules, period: Period) -> Judged:
    """Samples and hours of the sampled services, from the signals before (`past`) and since (`new`)."""
    signals = history.needed_from(period.start, history.extend(past, new), rules)
    samples = judge_samples(reference | signals, rules, period)
    findings = gather(
        *(conflicts(new[table], table) for table in SIGNAL_TABLES),
        unjudged_instructions(new[SETPOINTS], reference[PROVIDERS]),
        unregistered(reference.only([PROVIDERS]) | new, rules),
    )
    return Judged(samples, judge_hours(samples, rules), findings, signals)


def settle_day(hours: pl.DataFrame, reference: Inputs, rules: Rules, day: Period) -> SettledDay:
    """What the hours of a day, or of a part of one, are worth."""
    plants = registry.plants(reference, day)
    produced = energy.with_production(hours, plants, reference)
    details, findings = energy.settle_energies(produced, plants, reference, rules)
    strays = unregistered(reference.within(day), rules)
    return SettledDay(details, daily.standing(produced), gather(findings, missing_meters(hours), strays))


def settle_month(
    standings: pl.DataFrame, income: pl.DataFrame, reference: Inputs, rules: Rules, month: Period, booked: Period
) -> Iterator[tuple[Period, pl.DataFrame, pl.DataFrame]]:
    """The details and findings that depend on a whole month, for each day of `booked`.

    `month` is the part of the month that is known.
    """
    breaches, supervision = supervise(reference, rules, month)
    penalties, unpaid = connection_penalties(breaches, income, reference, rules, month)
    findings = gather(supervision, unpaid, check_registry(reference[PROVIDERS], rules, month))
    for day in booked.days():
        payments = daily.daily_payments(standings, reference, rules, day, month)
        details = LEDGER_DETAILS.stack(payments, penalties.filter(day.holds("period")))
        yield day, details, findings.filter(day.holds("time"))
