"""`market clear`, `market check` and `market costs`."""

from datetime import datetime

import polars as pl

from jobs import console
from jobs.procedures.common import Job, require
from jobs.summary import print_table
from pipeline.inputs import Inputs
from pipeline.markets.rounds import check, clear
from pipeline.markets.solver import Effort
from pipeline.period import ALWAYS, HOUR, Period, stamp, whole_days, zone
from pipeline.rulebooks.rules import Rules
from pipeline.sandbox.settlement import against_cost_limit
from schemas.errors import Refusal
from schemas.inputs import PROVIDERS
from schemas.markets import (
    ASSIGNMENTS,
    BUSINESS_GROUPS,
    CLEARING_TABLES,
    COMPETITION,
    COVERAGE,
    OFFERS,
    REJECTIONS,
    REQUIREMENTS,
)
from sinks.decimals import money, quantity


def _inputs(job: Job, rules: Rules, start: datetime | None, end: datetime | None) -> tuple[Inputs, Period]:
    require(rules, "market.", "market")
    wanted = Period(start or ALWAYS.start, end or ALWAYS.end)
    inputs = job.tables((*CLEARING_TABLES, PROVIDERS), (REQUIREMENTS, OFFERS))
    required = inputs[REQUIREMENTS].filter(wanted.holds("hour"))
    if required.is_empty():
        console.warn("there is no requirement, so there is nothing to assign")
        period = wanted
    else:
        period = whole_days(Period(*required.select(pl.col("hour").min(), end=pl.col("hour").max() + HOUR).row(0)))
    offers = inputs[OFFERS].filter(period.holds("hour")) if start or end else inputs[OFFERS]
    return inputs | Inputs({REQUIREMENTS.name: required, OFFERS.name: offers}), period


def clear_markets(job: Job, rules: Rules, start: datetime | None, end: datetime | None, effort: Effort) -> None:
    inputs, period = _inputs(job, rules, start, end)
    cleared = clear(inputs, rules, effort)
    for warning in cleared.warnings():
        console.warn(warning)
    coverage, sums = (
        cleared.tables[COVERAGE],
        pl.col("required_mvar", "assigned_mvar", "surfaced_mvar", "uncovered_mvar"),
    )
    totals = (
        coverage.group_by("session", "zone", "direction").agg(pl.len(), sums.sum()).sort("session", "zone", "direction")
    )
    print_table(
        "Mvar, summed over the hours",
        ["session", "zone", "direction", "hours", "required", "assigned", "from starts", "uncovered"],
        [[*row[:3], str(row[3]), *map(quantity, row[4:])] for row in totals.rows()],
        text_columns=3,
    )
    gap = coverage.select(pl.col("gap_percent").max().fill_null(0)).item()
    if gap > effort.gap * 100_000 + 1:
        console.warn("the search reached --time-limit, so another run may assign differently")
    console.out.print(
        f"Assigned blocks: {cleared.tables[ASSIGNMENTS].height}. Rejected offers: {cleared.tables[REJECTIONS].height}. "
        f"Uncovered: {quantity(int(coverage['uncovered_mvar'].sum()))} Mvar. The solver's gap: {quantity(gap)} %."
    )
    if BUSINESS_GROUPS in inputs:
        _print_zones(cleared.tables[COMPETITION])
    about = {"zone": coverage["zone"], "session": coverage["session"], "unit": inputs[OFFERS]["unit"]}
    job.keep(
        cleared.tables,
        rules,
        period,
        {name: values.unique().to_list() for name, values in about.items()},
        gap_percent=gap / 1000,
    )


def check_markets(job: Job, rules: Rules, start: datetime | None, end: datetime | None) -> bool:
    """Whether every offer is admitted and every zone may open."""
    inputs, _ = _inputs(job, rules, start, end)
    rejected, markets = check(inputs, rules)
    if BUSINESS_GROUPS not in inputs:
        console.warn("there is no business_groups table, so each unit counts as a group of its own")
    rows = [[stamp(hour), *cells, reason] for hour, *cells, _, reason in rejected.rows()]
    if rows:
        print_table("Rejected offers", ["hour", "zone", "direction", "unit", "reason"], rows, text_columns=5)
    else:
        console.out.print("Every offer is admitted.")
    _print_zones(markets)
    return rejected.is_empty() and bool(markets["zone_may_open"].all())


def _print_zones(markets: pl.DataFrame) -> None:
    for (name,), own in markets.sort("zone", "hour").group_by("zone", maintain_order=True):
        if (failing := own.filter(~pl.col("competitive"))).is_empty():
            console.out.print(f"{name} may open: no business group is pivotal.")
            continue
        first = failing.row(0, named=True)
        why = f"pivotal: {first['pivotal']}" if first["pivotal"] else "too few"
        console.out.print(
            f"{name} may not open: competition is lacking in {failing.height} of {own.height} requirements. "
            f"The first is {first['direction']} at {stamp(first['hour'])} "
            f"(business groups: {first['business_groups']}; {why})."
        )


def check_costs(cost: pl.DataFrame, rules: Rules) -> bool:
    """Whether every week and month is within the limit."""
    if "cost_limit.yearly_overcost" not in rules.entries:
        raise Refusal(f"these results are of {rules.rulebook}, which has no cost limit", "Give results of sandbox-2022")
    spans = against_cost_limit(cost, rules)
    if spans["limit"].has_nulls():
        remedy = "Give it with --set cost_limit.yearly_overcost=EUROS"
        raise Refusal(
            "the limit is a share of last year's overcost of technical constraints",
            remedy,
            "cost_limit.yearly_overcost",
        )
    rows = [
        [
            span,
            f"{start.astimezone(zone()):%Y-%m-%d}",
            "over the limit" if over else "within",
            money(cents),
            money(limit),
        ]
        for span, start, cents, limit, over in spans.rows()
    ]
    print_table("The cost of the service", ["span", "from", "verdict", "cost", "limit"], rows, text_columns=3)
    return not spans["over"].any()
