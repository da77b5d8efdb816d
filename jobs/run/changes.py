"""What the archive's new entries mean for hours that are already closed."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise

import polars as pl

from jobs.gate.clock import WINDOW
from pipeline import history
from pipeline.ingest.source import known_from
from pipeline.methods import method_of
from pipeline.period import HOUR, Period, ceil, whole_days
from pipeline.registry import VALID_FROM, VALID_TO
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import instant_of
from pipeline.stages import PROCEDURE_PARAMETERS, SETTLING_PARAMETERS
from schemas import inputs, markets
from schemas.tables import UTC_TIME, Table
from sinks.archive.manifest import File
from sinks.archive.reading import Archive, View
from sinks.archive.source import archived_rules

_CAPACITY_SOURCES = [t for t in markets.OUTCOME_TABLES if t not in (markets.COMMITMENTS, markets.TURBINE_METERS)]
_SPANS = pl.Schema({"provider": pl.String(), "start": UTC_TIME, "end": UTC_TIME})


@dataclass(frozen=True)
class Change:
    """Spans of hours (`provider`, `start`, `end`). No provider means all."""

    table: Table
    spans: pl.DataFrame
    needs_replay: bool
    parameter: str | None = None


def new_files(archive: Archive, table: str, since: int) -> list[File]:
    return [file for file in archive.files(table) if file.batches[1] > since]


def changes(archive: Archive, since: int, judged: Period) -> Iterator[Change]:
    """Since the manifest entry `since`, within the hours that had been judged by then."""
    before, now = View(since), archive.now()
    for table in inputs.SIGNAL_TABLES:
        if files := [file for file in new_files(archive, table.name, since) if file.late_until]:
            late = archive.read(table.name, files, pl.col("late"), pl.col("batch") > since)
            yield Change(table, _late_spans(late, table, archived_rules(archive, now), archive.state.origin), True)
    if not judged:
        return
    judging = method_of(archived_rules(archive, now)).judging
    # A plant's capacity is worked out from these.
    judging = (*judging, *(_CAPACITY_SOURCES if markets.AWARDS in judging else ()))
    for table in inputs.REFERENCE_TABLES:
        if files := new_files(archive, table.name, since):
            touched = Period(min(file.first for file in files), max(file.last for file in files) + HOUR)
            span = whole_days(touched) & whole_days(judged)
            old, new = (_clipped(archive.current(table, view, span), table, judged) for view in (before, now))
            differing = pl.concat(
                a.join(b, on=a.columns, how="anti", nulls_equal=True) for a, b in ((old, new), (new, old))
            )
            yield Change(table, _spans(differing, archive.current(inputs.PROVIDERS, now)), table in judging)
    if new_files(archive, inputs.PARAMETERS.name, since):
        yield from _parameter_changes(archived_rules(archive, before), archived_rules(archive, now), judged)


def _late_spans(late: pl.DataFrame, table: Table, rules: Rules, origin: datetime | None) -> pl.DataFrame:
    """A late reading can end a disturbance that later samples counted. A late setpoint held until it came."""
    closed = (pl.col("closed_until") - WINDOW).dt.truncate("1h") + HOUR
    reach = (pl.col("time") + history.look_back(rules)).dt.truncate("1h") + HOUR
    spans = late.select(
        "provider",
        start=instant_of(known_from(table), WINDOW).dt.truncate("1h").clip(origin),
        end=pl.min_horizontal(closed, reach) if table is inputs.TELEMETRY else closed,
    )
    return spans.unique().filter(pl.col("start") < pl.col("end"))


def _clipped(rows: pl.DataFrame, table: Table, judged: Period) -> pl.DataFrame:
    """Each row with the judged hours that it bears on, so that a change to the future alone is no change."""
    start, end = pl.lit(judged.start), pl.lit(judged.end)
    rows, dates = rows.select(table.names), []
    if table.time:
        start = pl.col(table.time).dt.truncate("1h")
        end = start + HOUR + table.reach
    elif table is inputs.PROVIDERS:
        start, end, dates = VALID_FROM, VALID_TO, ["valid_from", "valid_to"]
    elif table is inputs.OUTAGES:
        start, end = pl.col("start"), pl.col("end")
    elif table in (inputs.APPLICATION, inputs.MASTERS):
        start = pl.col("time")
    rows = rows.with_columns(start=start.clip(judged.start), end=end.clip(upper_bound=judged.end))
    return rows.drop(dates).filter(pl.col("start") < pl.col("end"))


def _spans(rows: pl.DataFrame, registry: pl.DataFrame) -> pl.DataFrame:
    if "direction" in rows and "unit" in rows:
        rows = rows.join(registry.select("provider", "unit").unique(), on="unit", how="left")
    spans = rows.select(
        provider=pl.col("provider") if "provider" in rows else pl.lit(None, pl.String),
        start=pl.col("start").dt.truncate("1h"),
        end=instant_of(pl.col("end"), HOUR),
    ).unique()
    nodes = spans.join(registry.select("provider", "pps").drop_nulls(), on="provider").with_columns(provider="pps")
    return pl.concat([spans, nodes.drop("pps")]).unique()


def _parameter_changes(old: Rules, new: Rules, judged: Period) -> Iterator[Change]:
    if method_of(old) is not method_of(new):
        yield Change(
            inputs.PARAMETERS,
            pl.DataFrame([(None, judged.start, ceil(judged.end))], _SPANS, orient="row"),
            True,
            "rules",
        )
        return
    for key in (key for key in new.entries if not key.startswith(PROCEDURE_PARAMETERS)):
        entries = old.entries[key] + new.entries[key]
        edges = sorted(
            {judged.start, judged.end, *(e for entry in entries for e in (entry.period.start, entry.period.end))}
        )
        spans = [
            (provider, start, ceil(end))
            for provider in {entry.provider for entry in entries}
            for start, end in pairwise(edge for edge in edges if judged.start <= edge <= judged.end)
            if old.in_force(key, start, provider).value != new.in_force(key, start, provider).value
        ]
        if spans:
            yield Change(
                inputs.PARAMETERS,
                pl.DataFrame(spans, _SPANS, orient="row"),
                not key.startswith(SETTLING_PARAMETERS),
                key,
            )
