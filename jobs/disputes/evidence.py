"""`evidence` and `verify`: one provider's case in a file that anyone can calculate again."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import polars as pl

from jobs import console
from jobs.disputes.replay import Scope, books_context, group_of, named_in, scope_of, under
from jobs.disputes.sides import Sides, StoredSide, rules_of, whole
from jobs.export import narrowed
from jobs.settings import Settings
from jobs.validate import scratch_folder
from pipeline import history
from pipeline.calculation import Context, Only, Source, calculate
from pipeline.causes import differs, paired
from pipeline.ingest.folder import Folder
from pipeline.ingest.source import FolderSource, known_from
from pipeline.methods import method_of
from pipeline.period import Period, stamp, use_zone
from pipeline.rulebooks.rules import Rules
from pipeline.spool import Spool
from schemas import inputs, outputs
from schemas.errors import Refusal
from schemas.markets import OUTCOME_TABLES
from schemas.tables import Column, Kind, Table
from sinks import evidence_file
from sinks.archive.accounting import position
from sinks.archive.reading import Archive, View
from sinks.archive.source import archived_rules
from sinks.decimals import to_text
from sinks.files import describe, describe_rules, described_period, described_rules
from sinks.results import Results
from sinks.table_files import read_table, write_table
from sinks.timescale import runs

_RESULTS = (outputs.SAMPLES, outputs.HOURS, outputs.FIGURES, outputs.LEDGER_DETAILS, outputs.LEDGER)
# These are about other parties. A plant's `awards` stand for its unit's part in the markets.
_OF_OTHERS = (inputs.CONNECTIONS, inputs.CONNECTION_METERS, inputs.DEMAND, *OUTCOME_TABLES)
_REFERENCE = [table for table in inputs.REFERENCE_TABLES if table not in _OF_OTHERS]
_PLACE = "kafka_position"
_STANDING = "standing.csv"


@dataclass(frozen=True)
class Case:
    provider: str
    period: Period
    rules: Rules
    context: Context
    source: Source  # Narrowed to the provider and its node.
    raw: Mapping[Table, pl.DataFrame]  # Every signal of theirs in the period.
    origin: dict[str, Any]


def case_from_folder(
    folder: Folder, provider: str, rules: Rules, start: datetime | None, end: datetime | None, scratch: Path
) -> Case:
    source = FolderSource(folder, rules, Spool(scratch))
    period = source.period(start, end)
    group = group_of(source.reference(period, inputs.NAMING_TABLES), [provider], period, rules)
    span = _raw_span(period, rules)
    raw = {
        table: table.stack(
            *(
                rows.filter(pl.col("provider").is_in(group), span.holds(known_from(table)))
                for rows in folder.batches(table)
            )
        )
        for table in inputs.SIGNAL_TABLES
    }
    return Case(provider, period, rules, Context(awaits_prices=True, whole_fleet=False), Only(source, group), raw, {})


def case_from_archive(
    settings: Settings, provider: str, run_id: str | None, start: datetime | None, end: datetime | None
) -> tuple[Case, pl.DataFrame | None]:
    """As the run saw the archive, or as it stands now. Also the stored hours that it should agree with."""
    with Sides(settings) as sides:
        side = StoredSide.open(sides.connection, run_id) if run_id or settings.database_url else None
        if side and side.run:
            archive, view = Archive.existing(settings.archive), View(side.run.archive_batch, side.run.as_of)
            period, rules = narrowed(side, start, end), rules_of(side)
            scope = Scope(archive, view, period, group_of(named_in(archive, view), [provider], period))
            if side.providers is not None and provider not in side.providers:
                raise Refusal(f"the run {side.name} does not cover {provider!r}", "Replay that provider")
        else:
            scope = scope_of(settings, start, end, [provider], None)
            rules = archived_rules(scope.archive, scope.view)
        assert rules
        scope = under(rules, scope)
        assert scope.providers
        source = scope.source(rules)
        if side and side.run and scope.period == side.period:
            standing = runs.other_standing(side.connection, side.run).filter(pl.col("provider").is_in(scope.providers))
            context = _context(side.description, standing)
        else:
            context = books_context(side.connection if side else None, scope, source)
        stored_hours = whole(side, outputs.HOURS, scope.period, scope.providers) if side else None
    span = _raw_span(scope.period, rules)
    raw = {
        table: scope.archive.rows(table.name, scope.view, span, scope.providers).select(
            *table.names, position().alias(_PLACE)
        )
        for table in inputs.SIGNAL_TABLES
    }
    origin = {"run": run_id, "archive_entry": scope.view.batch, "as_of": scope.view.as_of and stamp(scope.view.as_of)}
    return Case(provider, scope.period, rules, context, source, raw, origin), stored_hours


def _raw_span(period: Period, rules: Rules) -> Period:
    return Period(period.start - history.look_back(rules), period.end)


def _context(description: Mapping[str, Any], standing: pl.DataFrame) -> Context:
    known = description.get("known") and described_period({"period": description["known"]})
    return Context(awaits_prices=True, whole_fleet=False, known=known, other_standing=standing)


def write_evidence(case: Case, out: Path, stored_hours: pl.DataFrame | None) -> None:
    """The results in the file are calculated from the inputs in the file, exactly as `verify` will."""
    with scratch_folder() as scratch:
        (content := scratch / "content" / "in").mkdir(parents=True)
        for table, rows in _inputs(case):
            write_table(content / f"{table.name}.csv", table, [rows])
        write_table(
            content.parent / _STANDING, outputs.STANDING, [case.context.other_standing.sort(outputs.STANDING.key)]
        )
        known = case.context.known
        description = describe(case.period, describe_rules(case.rules)) | case.origin
        description |= {
            "provider": case.provider,
            "known": known and {"from": stamp(known.start), "to": stamp(known.end)},
        }
        results = _recalculate(content.parent, description, scratch)
        (content.parent / "results").mkdir()
        for table in (table for table in _RESULTS if table in results.tables):
            write_table(content.parent / "results" / f"{table.name}.csv", table, results.pieces(table))
        if stored_hours is not None and (
            found := list(_differences(stored_hours, results.whole(outputs.HOURS), outputs.HOURS))
        ):
            if case.origin.get("run") not in (None, "live", "official"):
                raise Refusal(f"the archive no longer gives the run's hours: {found[0]}", "Replay, and use the new run")
            console.warn(
                "the archive now gives other hours than the stored ones, which are due for replay: " + found[0]
            )
        evidence_file.pack(content.parent, description, out)


def _inputs(case: Case) -> Iterator[tuple[Table, pl.DataFrame]]:
    reference = case.source.reference(case.period, _REFERENCE)
    # A registry that the rulebook works out for itself is not an input.
    derived = inputs.PROVIDERS not in method_of(case.rules).required
    for table in (table for table in _REFERENCE if table in reference and not (derived and table is inputs.PROVIDERS)):
        yield table, reference[table].sort(table.key)
    # A node is judged on its own signals, so the other members' stay out unless the rulebook reads them.
    names = ("provider", "pps") if method_of(case.rules).reads_partners else (pl.coalesce("pps", "provider"),)
    judged = pl.concat(reference[inputs.PROVIDERS].select(*names).get_columns()).drop_nulls().implode()
    past = case.source.history(case.period.start)
    for table, rows in case.raw.items():
        older = past[table].join(rows, on=table.names, how="anti", nulls_equal=True)
        every = pl.concat([rows, older], how="diagonal").filter(
            pl.col("provider").is_in(judged) | (pl.col("provider") == case.provider)
        )
        placed = replace(table, columns=(*table.columns, Column(_PLACE, Kind.TEXT))) if _PLACE in rows else table
        yield placed, every.sort(every.columns)


def _recalculate(content: Path, description: Mapping[str, Any], scratch: Path) -> Results:
    rules, period = described_rules(description), described_period(description)
    use_zone(rules.zone)
    (spool := scratch / "spool").mkdir()
    source = FolderSource(Folder(content / "in"), rules, Spool(spool))
    context = _context(description, outputs.STANDING.conform(read_table(content / _STANDING, outputs.STANDING)))
    return Results(calculate(source, rules, period, context), scratch / "results")


def verify(path: Path) -> tuple[dict[str, Any], list[str], int]:
    """The file's description, all that was altered in it, and the sum of its ledger in cents."""
    with scratch_folder() as scratch:
        description, altered = evidence_file.unpack(path, content := scratch / "content")
        try:
            results = _recalculate(content, description, scratch)
            for table in _RESULTS:
                file = content / "results" / f"{table.name}.csv"
                stated = read_table(file, table) if file.exists() else table.empty()
                altered += [
                    f"results/{file.name}: {found}" for found in _differences(stated, results.whole(table), table)
                ]
        except (Refusal, KeyError, TypeError, AttributeError) as error:
            why = str(error).replace(f"{content}/", "")
            if not altered:
                raise Refusal(
                    f"it cannot be calculated ({why.rstrip('.')})", "Ask for the file again", str(path)
                ) from None
            return description, [*altered, f"it can no longer be calculated: {why}"], 0
        return description, altered, int(results.whole(outputs.LEDGER)["amount"].sum())


def _differences(stated: pl.DataFrame, calculated: pl.DataFrame, table: Table, most: int = 5) -> Iterable[str]:
    # An earlier version wrote none of the labels.
    unsaid = [name for name in table.names if name.endswith(inputs.LABELS) and calculated[name].is_null().all()]
    if missing := [name for name in table.names if name not in stated and name not in unsaid]:
        yield f"the column {missing[0]} is missing"
    if stated.select(table.key).is_duplicated().any():
        yield "a row appears twice"
    both = paired(to_text(stated, table.with_only(stated.columns)), to_text(calculated, table), table.key)
    wrong = both.filter(differs(both, *table.names) | (pl.col("in_a") != pl.col("in_b"))).sort(table.key)
    for row in wrong.head(most).rows(named=True):
        where = " ".join(str(row[name]) for name in table.key)
        if row["in_a"] and row["in_b"]:
            name = next(name for name in table.names if row.get(f"{name}_b", row.get(name)) != row.get(name))
            yield f"{where}: {name} is {row[name]}, and the inputs give {row[f'{name}_b']}"
        else:
            yield f"{where}: " + ("the inputs give no such row" if row["in_a"] else "the row is missing")
    if wrong.height > most:
        yield f"{wrong.height - most} more rows differ"
