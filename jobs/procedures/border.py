"""`border`."""

from datetime import datetime, timedelta

import polars as pl

from jobs import console
from jobs.procedures.common import Job, require
from jobs.summary import print_table
from pipeline.border.compliance import supervise
from pipeline.border.consistency import check_border
from pipeline.border.quarters import by_quarter, quarters
from pipeline.border.states import within, zone_states
from pipeline.period import ALWAYS, Period, stamp
from pipeline.rulebooks.rules import Rules
from schemas.border import ACTIONS, BORDER_TABLES, COMPLIANCE, PILOT_NODES, PILOT_VOLTAGES, QUARTERS, STATES
from schemas.codes import Conduct
from schemas.errors import Refusal
from sinks.pages.border import QUARTER_HEADER, quarter_rows, write_border_report

# States and instructions cross the period's edges, so the archive is read this far beyond them.
_REACH = timedelta(days=7)


def border(job: Job, rules: Rules, start: datetime | None, end: datetime | None) -> bool:
    """Whether every instruction was followed, or excused."""
    require(rules, "border.", "measures for the distribution border")
    inputs = job.tables(
        BORDER_TABLES,
        (PILOT_NODES, PILOT_VOLTAGES),
        Period(start - _REACH if start else ALWAYS.start, end + _REACH if end else ALWAYS.end),
    )
    check_border(inputs)
    if start and end and start >= end:
        raise Refusal("the period ends before it starts", "Swap --from and --to", "--to")
    first, last = inputs[PILOT_VOLTAGES].select(pl.col("time").min(), last=pl.col("time").max()).row(0)
    if not ((start or first) and (end or last) and (period := Period(start or first, end or last))):
        raise Refusal(
            "the readings span no time", "Add some, or give --quarter, or --from and --to", PILOT_VOLTAGES.name
        )
    if inputs[PILOT_VOLTAGES].filter(period.holds("time")).is_empty():
        console.warn(f"no pilot node has a reading from {period}")
    always = zone_states(inputs, rules)
    states, compliance = within(always, period), supervise(inputs, always, rules, period)
    report = by_quarter(states, compliance, inputs, period)
    sources = (rules.in_force(key, period.start).source for key in rules.entries if key.startswith("border."))
    caveat = "the pilot nodes' thresholds are those of 2025" if any("(2025)" in source for source in sources) else None
    if caveat:
        console.warn(f"{caveat}; set border.* to those in force if they differ")
    print_table(f"The border from {period}", QUARTER_HEADER, quarter_rows(report), text_columns=3)
    failed = compliance.filter(verdict=Conduct.NOT_FOLLOWED.value)
    for row in failed.iter_rows(named=True):
        since = stamp(row["start_time"])
        console.out.print(f"{row['operator']}, {row['transformer']}, {row['measure']} from {since}: {row['reason']}.")
    results, zones = (
        {STATES: states, COMPLIANCE: compliance, QUARTERS: report},
        {"zone": report["zone"].unique().to_list()},
    )
    job.keep(results, rules, period, zones)
    if job.out:
        write_border_report(
            job.out / "border.html",
            period,
            list(quarters(period)),
            results,
            inputs[ACTIONS].filter(period.holds("time")),
            caveat,
        )
        console.out.print(f"The report is {job.out / 'border.html'}")
    return failed.is_empty()
