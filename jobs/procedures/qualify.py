"""`qualify` and `responses`."""

from collections.abc import Collection, Sequence
from datetime import datetime
from pathlib import Path

import polars as pl

from jobs import console
from jobs.procedures.common import Job, require
from jobs.summary import print_table
from pipeline import registry
from pipeline.ingest.consistency import check_registry
from pipeline.inputs import Inputs
from pipeline.methods import method_of
from pipeline.period import ALWAYS, HOUR, Period, floor, stamp
from pipeline.qualification.phases import judge_phases, with_phases
from pipeline.qualification.readings import judged_readings
from pipeline.qualification.steps import measure_steps
from pipeline.rulebooks.rules import Rules
from schemas.codes import Verdict
from schemas.errors import Refusal
from schemas.inputs import PROVIDERS, SETPOINTS, SIGNAL_TABLES, TELEMETRY
from schemas.qualification import PHASES, RESPONSES
from sinks.pages.qualification import PHASE_HEADER, STEP_HEADER, Test, phase_rows, step_rows, write_qualification


def _signals(job: Job, reference: Inputs, rules: Rules, providers: Sequence[str], span: Period) -> Inputs:
    """Every reading of the span, and the setpoints up to its end."""
    known = set(registry.known_names(reference[PROVIDERS])["provider"])
    for unknown in (name for name in providers if name not in known):
        raise Refusal(f"there is no provider {unknown!r}", "Give a name from the providers table")
    names = sorted(registry.with_partners(reference[PROVIDERS], providers)) if providers else sorted(known)
    if job.folder:
        for table in (table for table in SIGNAL_TABLES if table not in job.folder):
            raise Refusal(f"there is no {table.name} table", f"Add {table.name}.csv", str(job.folder.path))
        spans = {TELEMETRY: span, SETPOINTS: Period(ALWAYS.start, span.end)}
        own = pl.col("provider").is_in(pl.Series(names, dtype=pl.String).implode())
        return Inputs(
            {
                t.name: t.stack(*(rows.filter(own, spans[t].holds("time")) for rows in job.folder.batches(t)))
                for t in SIGNAL_TABLES
            }
        )
    if not providers or ALWAYS.start == span.start or ALWAYS.end == span.end:
        raise Refusal("it is not clear what to take from the archive", "Give --provider, --from and --to, or a folder")
    from sinks.archive.source import ArchiveSource

    view = job.archive.now()
    past = ArchiveSource(job.archive, view, rules, names).history(span.start)[SETPOINTS]
    rows = {table: job.archive.rows(table.name, view, span, names) for table in SIGNAL_TABLES}
    return Inputs(
        {TELEMETRY.name: TELEMETRY.conform(rows[TELEMETRY]), SETPOINTS.name: SETPOINTS.stack(past, rows[SETPOINTS])}
    )


def _tests(job: Job, rules: Rules, providers: Sequence[str], span: Period) -> tuple[list[Test], Period]:
    require(rules, "qualification.", "qualification test")
    reference = job.tables(method_of(rules).judging, [PROVIDERS], span)
    check_registry(reference)
    reference = Inputs({t.name: t.conform(reference[t]) for t in method_of(rules).judging if t in reference})
    inputs = reference | _signals(job, reference, rules, providers, span)
    if inputs[TELEMETRY].is_empty():
        raise Refusal(
            "there is no reading of a registered provider", "Check the names, and --from and --to", TELEMETRY.name
        )
    first, last = inputs[TELEMETRY].select(pl.col("time").min(), last=pl.col("time").max()).row(0)
    period, tests = Period(floor(first), floor(last) + HOUR), []
    nominal = dict(registry.providers(inputs, period).select("provider", "u_nominal_kv").rows())
    for (name,), samples in judged_readings(inputs, rules, period).group_by("provider", maintain_order=True):
        if name in nominal and not (steps := measure_steps(samples, nominal[name], rules)).is_empty():
            tests.append(Test(name, samples, steps, PHASES.empty()))
    return tests, period


def qualify(
    job: Job,
    rules: Rules,
    providers: Sequence[str],
    start: datetime | None,
    end: datetime | None,
    waived: Collection[int],
    html: Path | None,
) -> bool:
    """Whether every provider passed."""
    found, _ = _tests(job, rules, providers, Period(start or ALWAYS.start, end or ALWAYS.end))
    if not found:
        raise Refusal(
            "no provider has a setpoint that lasts, with readings", "Check the test's times and names", SETPOINTS.name
        )
    tests = []
    for test in found:
        steps = with_phases(test.steps, rules)
        tests.append(test := Test(test.provider, test.samples, steps, judge_phases(steps, test.samples, rules, waived)))
        print_table(
            f"{test.provider}, from {stamp(steps['time'][0])}: its setpoints",
            STEP_HEADER,
            step_rows(test),
            text_columns=3,
        )
        print_table("Its phases", PHASE_HEADER, phase_rows(test), text_columns=2)
        for number, phase, reason in (
            test.phases.filter(pl.col("verdict").is_in([Verdict.FAILED, Verdict.MISSING]))
            .select("round", "phase", "reason")
            .rows()
        ):
            console.out.print(f"Phase {phase}{f' of round {number}' * (test.phases.height > 6)}: {reason}.")
        console.out.print("\n".join(test.conclusion()) + "\n")
    results = {
        PHASES: PHASES.stack(*(test.phases for test in tests)),
        RESPONSES: RESPONSES.stack(*(test.steps for test in tests)),
    }
    job.keep(results, rules, _touched(tests), {"provider": [test.provider for test in tests]})
    if page := html or (job.out and job.out / "qualification.html"):
        write_qualification(page, tests, rules.rulebook)
        console.out.print(f"The chart is {page}")
    return all(test.passed for test in tests)


def _touched(tests: Sequence[Test]) -> Period:
    times = RESPONSES.stack(*(test.steps for test in tests))
    return Period(*times.select(pl.col("time").min(), pl.col("end_time").max()).row(0))


def responses(
    job: Job, rules: Rules, providers: Sequence[str], start: datetime | None, end: datetime | None, html: Path | None
) -> bool:
    """Whether every response was within the limits."""
    tests, period = _tests(job, rules, providers, Period(start or ALWAYS.start, end or ALWAYS.end))
    steps = RESPONSES.stack(*(test.steps for test in tests))
    for test in tests:
        print_table(test.provider, STEP_HEADER, step_rows(test), text_columns=3)
    failed = steps.filter(verdict=Verdict.FAILED.value)
    for time, provider, reason in steps.select("time", "provider", "reason").drop_nulls().rows():
        console.out.print(f"{provider} at {stamp(time)}: {reason}.")
    console.out.print(
        f"{steps.height} setpoints from {period} lasted long enough to measure, and {failed.height} failed."
    )
    job.keep(
        {RESPONSES: steps}, rules, _touched(tests) if tests else period, {"provider": [test.provider for test in tests]}
    )
    if html:
        write_qualification(html, tests, rules.rulebook)
        console.out.print(f"The chart is {html}")
    return failed.is_empty()
