"""A whole period, from any source of inputs, a day at a time."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Protocol

import polars as pl

from pipeline import stages
from pipeline.inputs import Inputs
from pipeline.methods import method_of
from pipeline.methods.base import Month, Settled, together
from pipeline.parallel import both
from pipeline.period import HOUR, Period, month_of, stamp, zone
from pipeline.registry import described
from pipeline.rulebooks.rules import Rules
from pipeline.settlement import cost, ledger
from schemas import outputs
from schemas.codes import Finding
from schemas.errors import Refusal
from schemas.inputs import PRICES, PROVIDERS, REFERENCE_TABLES
from schemas.markets import AWARDS
from schemas.tables import Table

Result = tuple[Table, pl.DataFrame]


class Source(Protocol):
    def reference(self, period: Period, tables: Collection[Table] = REFERENCE_TABLES) -> Inputs:
        """The registry, and the hourly tables for at least the local days that the period touches."""

    def signals(self, period: Period) -> Inputs:
        """The readings and setpoints that became known in the period."""

    def history(self, start: datetime) -> Inputs:
        """The earlier signals that `history.needed_from` keeps."""


@dataclass(frozen=True)
class Context:
    """How a calculation stands to the rest of the books. By default it stands alone."""

    # A missing price withholds its lines, as in the live ledger, and is not refused.
    awaits_prices: bool = False
    # With only some providers, what concerns everyone is left out: §10.5 and the cost of the service.
    whole_fleet: bool = True
    # The hours already settled, and the standing of those of them that lie outside the calculation.
    known: Period | None = None
    other_standing: pl.DataFrame = field(default_factory=outputs.STANDING.empty)


def calculate(
    source: Source, rules: Rules, period: Period, context: Context, day_done: Callable[[Inputs], None] = lambda _: None
) -> Iterator[Result]:
    """Pieces of the result tables. Without prices there are energies but no money.

    `day_done` is given the rows that decided each day.
    """
    yield outputs.REGISTRY, described(source.reference(period, [PROVIDERS])[PROVIDERS], period)
    past = source.history(period.start)
    for month in period.months():
        books = _Books(source, rules, month, context)
        for day in month.days():
            reference = source.reference(day)
            judged, unsampled = both(
                partial(stages.judge, reference, past, source.signals(day), rules, day),
                partial(method_of(rules).judge_unsampled, reference, rules, day),
            )
            past, verdicts = judged.signals, together(judged.verdicts, unsampled)
            yield outputs.SAMPLES, judged.samples
            yield from ((outputs.HOURS, verdicts.hours), (outputs.FIGURES, verdicts.figures))
            yield AWARDS, reference.within(day)[AWARDS]
            yield outputs.FINDINGS, judged.findings.filter(period.holds("time"))
            yield from books.add_day(stages.settle_day(verdicts, reference, rules, day))
            day_done(reference.only(REFERENCE_TABLES).within(day) | past)
            del judged, unsampled, verdicts  # Or they would be held while the next day is judged.
        yield from books.close()


def is_priced(source: Source, rules: Rules, moment: datetime) -> bool:
    method = method_of(rules)
    return method.is_priced(source.reference(Period(moment, moment + HOUR), method.pricing), rules)


class _Books:
    """What a month's days leave for its close."""

    def __init__(self, source: Source, rules: Rules, part: Period, context: Context) -> None:
        self.rules, self.part, self.context = rules, part, context
        month, known = month_of(part.start), context.known or part
        adjoins = known.start <= part.end and part.start <= known.end
        self.known = month & Period(min(known.start, part.start), max(known.end, part.end)) if adjoins else part
        self.reference = source.reference(self.known, stages.MONTH_REFERENCE if context.whole_fleet else [PROVIDERS])
        self.priced = is_priced(source, rules, part.start)
        self.standings = [context.other_standing.filter(month.holds("day"))]
        self.statement = outputs.STATEMENT.empty()
        self.totals = [cost.totals(outputs.LEDGER.empty(), outputs.LEDGER_DETAILS.empty())]

    def add_day(self, settled: Settled) -> Iterator[Result]:
        self.standings.append(settled.standing)
        unpriced = pl.col("code") == Finding.MISSING_PRICE
        if self.priced and not self.context.awaits_prices:
            _refuse_unpriced(settled.findings.filter(unpriced))
        yield outputs.FINDINGS, settled.findings.filter(~unpriced | self.priced)
        yield from self._book(settled.details)

    def close(self) -> Iterator[Result]:
        method = method_of(self.rules)
        wanted = pl.Series(method.income_concepts(self.rules) if self.context.whole_fleet else [], dtype=pl.String)
        income = self.statement.filter(pl.col("concept").is_in(wanted.implode()))
        month = Month(self.known, pl.concat(self.standings), income, self.reference)
        for day, settled in method.settle_month(month, self.rules, self.part):
            yield outputs.FINDINGS, settled.findings
            yield from self._book(settled.details)
            if self.priced and self.context.whole_fleet:
                hourly = cost.service_cost(pl.concat(self.totals), day)
                shares, unshared = cost.demand_shares(hourly, self.reference)
                yield from ((outputs.COST, hourly), (outputs.COST_SHARES, shares), (outputs.FINDINGS, unshared))
        if self.priced:
            yield outputs.STATEMENT, self.statement

    def _book(self, details: pl.DataFrame) -> Iterator[Result]:
        if self.priced:
            lines = ledger.lines(details, self.rules.currency)
            self.statement = ledger.combine(pl.concat([self.statement, ledger.statement(lines)]))
            self.totals.append(cost.totals(lines, details))
            yield outputs.LEDGER_DETAILS, details
            yield outputs.LEDGER, lines


def _refuse_unpriced(findings: pl.DataFrame) -> None:
    if findings.is_empty():
        return
    hour, provider = findings.select("time", "provider").row(0)
    others = findings["time"].n_unique() - 1
    raise Refusal(
        f"no price for the hour {stamp(hour)} ({hour.astimezone(zone()):%H:%M} in Madrid), in which {provider} "
        "has energy to settle without production" + (f", nor for {others} more that day" if others else ""),
        "Add the hour, with all four quarters if that day is priced by quarters",
        PRICES.name,
    )


@dataclass(frozen=True)
class Only:
    """A source narrowed to some providers. Give it whole joint nodes: see `registry.with_partners`."""

    source: Source
    providers: Collection[str]

    def reference(self, period: Period, tables: Collection[Table] = REFERENCE_TABLES) -> Inputs:
        return self.source.reference(period, tables).about(self.providers)

    def signals(self, period: Period) -> Inputs:
        return self.source.signals(period).about(self.providers)

    def history(self, start: datetime) -> Inputs:
        return self.source.history(start).about(self.providers)
