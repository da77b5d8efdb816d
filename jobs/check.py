"""`check`: the data quality of a folder, or of an archived period."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from jobs import console
from jobs.settings import Settings
from jobs.summary import print_table
from jobs.validate import scratch_folder
from pipeline import stages
from pipeline.calculation import Source
from pipeline.ingest.folder import Folder
from pipeline.ingest.source import FolderSource
from pipeline.methods import method_of
from pipeline.period import Period, day_of, zone
from pipeline.quality.measures import by_minute, measure, setpoints_by_minute
from pipeline.rulebooks.rules import Rules
from pipeline.spool import Spool
from schemas.errors import Refusal
from schemas.inputs import SETPOINTS, TELEMETRY
from schemas.outputs import FINDINGS
from schemas.tables import guarded
from sinks.expectations import expect
from sinks.files import staged
from sinks.table_files import write_table

_SHOWN = 30


def measure_folder(
    folder: Folder, rules: Rules, start: datetime | None, end: datetime | None
) -> tuple[Period, pl.DataFrame]:
    with scratch_folder() as scratch:
        spool, now = Spool(scratch), datetime.now(UTC)
        source = FolderSource(
            folder, rules, spool, lambda readings: spool.add("minutes", by_minute(readings, now), pl.col("minute"))
        )
        period = source.period(start, end)
        return period, _measure(source, rules, period, lambda day: spool.read("minutes", day_of(day.start).start))


def measure_archive(settings: Settings, start: datetime | None, end: datetime | None) -> tuple[Period, pl.DataFrame]:
    """By default, the last whole day that has closed, or else the hours that have."""
    from jobs.disputes.replay import scope_of
    from sinks.archive.source import archived_rules

    scope = scope_of(settings, start, end, (), None)
    period, archive = scope.period, scope.archive
    if not (start or end):
        period = next((day for day in reversed(list(period.days())) if day == day_of(day.start)), period)
    rules, now = archived_rules(archive, scope.view), datetime.now(UTC)
    return period, _measure(
        scope.source(rules),
        rules,
        period,
        lambda day: [by_minute(rows, now) for rows in archive.batches(TELEMETRY.name, scope.view, day)],
    )


def _measure(
    source: Source, rules: Rules, period: Period, minutes_of: Callable[[Period], list[pl.DataFrame]]
) -> pl.DataFrame:
    if not method_of(rules).sampled_services:
        raise Refusal(f"{rules.rulebook} reads no telemetry to check", "`validate` checks its tables", "--rules")
    days, past, measures = list(period.days()), source.history(period.start), []
    with console.progress("Days measured", len(days)) as advance:
        for day in days:
            reference, signals = source.reference(day), source.signals(day)
            judged = stages.judge(reference, past, signals, rules, day)
            past = judged.signals
            minutes = pl.concat([by_minute(TELEMETRY.empty(), day.start), *minutes_of(day)])
            found = measure(minutes, setpoints_by_minute(signals[SETPOINTS]), judged.samples, reference, day)
            measures.append(found.with_columns(time=day.start))
            advance()
    return pl.concat(measures)


def check(period: Period, measures: pl.DataFrame, out: Path | None, store_in: Settings | None) -> int:
    """How many findings there are."""
    if measures.is_empty():
        raise Refusal(f"no provider is registered from {period}", "Give --from and --to within the registry's dates")
    if out:
        with staged(out) as staging:
            findings = expect(measures, staging / "data-docs")
            write_table(staging / "findings.csv", FINDINGS, [findings])
            measures.with_columns(guarded(pl.col("provider"))).write_csv(staging / "measures.csv")
    else:
        findings = expect(measures, None)
    if store_in:
        _store(store_in, period, findings)
    rows = [
        [f"{time.astimezone(zone()):%Y-%m-%d}", provider, code, evidence]
        for code, provider, time, evidence in findings.head(_SHOWN).rows()
    ]
    if rows:
        print_table("Findings", ["day", "provider", "code", "evidence"], rows, text_columns=4)
    hidden = f"; the first {_SHOWN} are shown" * (findings.height > _SHOWN)
    console.out.print(
        f"{findings.height} findings for {measures['provider'].n_unique()} providers from {period}{hidden}"
    )
    if out:
        console.out.print(f"The Data Docs start at {out / 'data-docs' / 'index.html'}")
    return findings.height


def _store(settings: Settings, period: Period, findings: pl.DataFrame) -> None:
    from jobs.run.startup import open_database
    from sinks.timescale import frames

    scope = frames.all_of(frames.during(FINDINGS, period), frames.where("stage = 'check'"))
    with open_database(settings) as connection, connection.transaction():
        frames.replace(connection, FINDINGS, scope, findings.with_columns(stage=pl.lit("check")))
