"""The stages of the calculation. Files, the stream and replays all go through these, under any rulebook."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import polars as pl

from pipeline import history
from pipeline.findings import gather
from pipeline.inputs import Inputs, Loader
from pipeline.keys import Keys, coded, uncoded
from pipeline.methods import method_of
from pipeline.methods.base import Settled, Verdicts
from pipeline.period import HOUR, Period, floor
from pipeline.registry_findings import unregistered
from pipeline.revisions import conflicts
from pipeline.row_numbers import narrowed
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import sample
from pipeline.setpoints import follow, hold_span
from schemas.inputs import CONNECTION_METERS, CONNECTIONS, DEMAND, PROVIDERS, SIGNAL_TABLES, TELEMETRY
from schemas.outputs import LEDGER_DETAILS, MARKET_DETAILS, MARKET_FINDINGS
from schemas.tables import Table

# The parameters that only settlement reads.
SETTLING_PARAMETERS = (
    *("prices.", "daily.", "connection.", "registry.", "ledger."),
    *("readings.nothing_required", "basic_voltage.adaptation"),
)
# The parameters that only `market`, `qualify` and `border` read.
PROCEDURE_PARAMETERS = ("market.", "qualification.", "border.")
# All that a month's close and the cost of the service read.
MONTH_REFERENCE = (PROVIDERS, CONNECTIONS, CONNECTION_METERS, DEMAND)


@dataclass(frozen=True)
class Judged:
    samples: pl.DataFrame  # With the further columns that the method gave them.
    verdicts: Verdicts
    findings: pl.DataFrame
    signals: Inputs  # What the samples were taken from: the history of the next piece.


def with_derived(load: Loader, rules: Rules, period: Period, tables: Collection[Table]) -> Inputs:
    """What every source gives as its reference."""
    return load(period, tables) | method_of(rules).derive(load, rules, period, tables)


def judge(reference: Inputs, past: Inputs, new: Inputs, rules: Rules, period: Period) -> Judged:
    """Samples and hours of the sampled services, from the signals before (`past`) and since (`new`).

    The period starts on an hour. Each registered provider gets every instant, whether or not it sent anything.
    """
    method, known = method_of(rules), history.extend(past, new).each(coded)
    needed = history.needed_from(period.start, known, rules)
    signals, keys = needed.each(uncoded), {name: Keys(rows) for name, rows in needed.frames.items()}
    inputs = reference | signals

    def take(providers: pl.Series) -> pl.DataFrame:
        times = Period(period.start - hold_span(rules), period.end).every(rules.step, "time")
        names = providers.unique().sort()
        instants = coded(names.to_frame("provider")).join(times, how="cross", maintain_order="left_right")
        own = {name: narrowed(found.rows, found.named(names)) for name, found in keys.items()}
        points = follow(sample(instants, own[TELEMETRY.name], rules), reference | Inputs(own), rules)
        return uncoded(points).with_columns(hour=pl.col("time").dt.truncate(HOUR))

    samples = method.judge_samples(take, inputs, rules, period)
    verdicts = Verdicts() if samples.is_empty() else method.judge_hours(samples, inputs, rules, period)
    whole = pl.col("hour") < floor(period.end)
    # The rows of `new`, already coded: `extend` puts them last.
    arrived = Inputs({table.name: known[table].tail(new[table].height) for table in SIGNAL_TABLES})
    findings = gather(
        *(conflicts(arrived[table], table) for table in SIGNAL_TABLES),
        method.signal_findings(reference, new),
        unregistered(reference.only([PROVIDERS]) | arrived, rules),
    )
    return Judged(samples, Verdicts(verdicts.hours.filter(whole), verdicts.figures.filter(whole)), findings, signals)


def settle_day(verdicts: Verdicts, reference: Inputs, rules: Rules, day: Period) -> Settled:
    """What the hours of a day, or of a part of one, are worth."""
    settled, own = method_of(rules).settle_day(verdicts, reference, rules, day), reference.within(day)
    return replace(
        settled,
        details=LEDGER_DETAILS.stack(settled.details, own[MARKET_DETAILS]),
        findings=gather(settled.findings, own[MARKET_FINDINGS], unregistered(own, rules)),
    )
