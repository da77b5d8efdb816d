"""`replay`: a period calculated again from the archive, as a new run."""

import getpass
import hashlib
import os
import secrets
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from jobs import console
from jobs.run.startup import check_pairing, open_database
from jobs.settings import Settings
from jobs.summary import print_summary
from jobs.validate import run_calculation, scratch_folder
from pipeline import registry
from pipeline.calculation import Context, Source
from pipeline.inputs import Inputs
from pipeline.methods import method_of
from pipeline.period import MICROSECOND, Period, floor, month_of, stamp, whole_days
from pipeline.rulebooks.rules import Rules
from pipeline.settlement import daily, energy
from schemas.errors import Refusal
from schemas.inputs import BY_NAME, METERS, NAMING_TABLES, PROVIDERS
from schemas.outputs import HOURS, STANDING
from sinks.archive.reading import Archive, View
from sinks.archive.source import ArchiveSource, archived_rules
from sinks.files import write_results
from sinks.table_files import Format, csv_chunks
from sinks.timescale import live, runs, stored
from sinks.timescale.database import Connection


@dataclass(frozen=True)
class Scope:
    """What is to be replayed, and from which state of the archive."""

    archive: Archive
    view: View
    period: Period
    providers: list[str] | None

    def source(self, rules: Rules) -> ArchiveSource:
        return ArchiveSource(self.archive, self.view, rules, self.providers)


def scope_of(
    settings: Settings, start: datetime | None, end: datetime | None, providers: Sequence[str], as_of: datetime | None
) -> Scope:
    """By default, every provider and all the hours that the stream has closed."""
    archive = Archive.existing(settings.archive)
    view, state = View(archive.manifest.sequence, as_of), archive.state
    given_end = end
    start, end = start or state.origin, end or (floor(state.closed_until) if state.closed_until else None)
    if as_of and start and end and not given_end and start < floor(as_of):
        end = min(end, floor(as_of))
    if not (start and end):
        raise Refusal("the stream has closed no hour yet", "Give --from and --to")
    if not (period := Period(start, end)):
        raise Refusal(f"the period {period} is empty", "Put --from before --to")
    known = named_in(archive, view)
    if all(known[table].is_empty() for table in NAMING_TABLES):
        when = f" by {stamp(as_of)}" if as_of else ""
        raise Refusal(f"no providers table had arrived{when}", "Publish one and `run`, or give a later --as-of")
    return Scope(archive, view, period, group_of(known, providers, period) if providers else None)


def named_in(archive: Archive, view: View) -> Inputs:
    return Inputs({table.name: archive.current(table, view) for table in NAMING_TABLES})


def group_of(known: Inputs, providers: Sequence[str], period: Period, rules: Rules | None = None) -> list[str]:
    """The providers, their joint nodes of the period with the members, and whoever else the rules price them by."""
    names = set(registry.known_names(known[PROVIDERS])["provider"])
    names |= {name for table in NAMING_TABLES for name in known[table]["provider"].unique()}
    for unknown in (name for name in providers if name not in names):
        raise Refusal(f"there is no provider {unknown!r}", "Give a name from the providers table")
    current = known[PROVIDERS].filter(period.end > registry.VALID_FROM, period.start < registry.VALID_TO)
    group = registry.with_partners(current, providers)
    if rules and method_of(rules).prices_across_zones:
        spread = current.filter(pl.col("zone").n_unique().over("unit") > 1)
        fellows = pl.col("provider").is_in(list(group)).any().over("unit")
        if more := set(spread.filter(fellows)["provider"]) - group:
            return group_of(known, [*group, *more], period, rules)
    return sorted(group)


def under(rules: Rules, scope: Scope) -> Scope:
    if scope.providers is None:
        return scope
    return replace(scope, providers=group_of(named_in(scope.archive, scope.view), scope.providers, scope.period, rules))


def user() -> str:
    with suppress(KeyError, OSError):
        return os.environ.get("VARLEDGER_USER") or getpass.getuser()
    return f"uid {os.getuid()}"


def replay(
    settings: Settings,
    scope: Scope,
    change_rules: Callable[[Rules], Rules],
    reason: str | None,
    out: Path | None,
    file_format: Format,
    *,
    store: bool,
) -> str | None:
    """The new run's id, if it was stored."""
    official = archived_rules(scope.archive, scope.view)
    rules, digests = change_rules(official), _Digests()
    source = (scope := under(rules, scope)).source(rules)
    with ExitStack() as stack:
        connection = stack.enter_context(open_database(settings)) if store else None
        if connection:
            check_pairing(connection, scope.archive)
        context = books_context(connection, scope, source)
        scratch = stack.enter_context(scratch_folder())
        results, description = run_calculation(source, rules, scope.period, context, scratch, digests.add_inputs)
        what_if = _values(rules) != _values(official)
        description |= {
            "providers": scope.providers,
            "as_of": scope.view.as_of and stamp(scope.view.as_of),
            "what_if": what_if,
            "known": context.known and {"from": stamp(context.known.start), "to": stamp(context.known.end)},
            "inputs": digests.hexdigests(),
            "result_hashes": {
                table.name: _sha256(csv_chunks(table, results.pieces(table))) for table in results.tables
            },
        }
        now, run_id = datetime.now(UTC), None
        if connection:
            run_id = f"{now:%Y%m%d}-{secrets.token_hex(3)}"
            period, view = scope.period, scope.view
            stamps = (period.start, period.end, scope.providers, view.as_of, what_if, view.batch, description)
            runs.save(connection, runs.Run(run_id, now, user(), reason, *stamps), results, context.other_standing)
        if out:
            write_results(out, results, file_format, description)
        print_summary(results, scope.period)
    if what_if:
        console.warn("this is a what-if run: its parameters are not the deployment's")
    return run_id


def _values(rules: Rules) -> object:
    return [[(entry.value, entry.period, entry.provider) for entry in entries] for entries in rules.entries.values()]


def _sha256(chunks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for chunk in chunks:
        digest.update(chunk)
    return digest.hexdigest()


class _Digests:
    """Of the rows that decided the result, in order. They do not change when the archive is compacted."""

    def __init__(self) -> None:
        self._of_days: dict[str, list[bytes]] = defaultdict(list)

    def add_inputs(self, inputs: Inputs) -> None:
        for name, rows in inputs.frames.items():
            table = BY_NAME[name]
            self._of_days[name].append(
                _sha256(csv_chunks(table, [rows.sort(list(dict.fromkeys([*table.key, *table.names])))])).encode()
            )

    def hexdigests(self) -> dict[str, str]:
        return {name: _sha256(days) for name, days in self._of_days.items()}


def books_context(connection: Connection | None, scope: Scope, source: Source) -> Context:
    """The daily payment is judged on the whole month, with the replay's hours in place of those that it recomputes."""
    alone = Context(awaits_prices=True, whole_fleet=scope.providers is None)
    settled = connection and live.deployment(connection).settled
    period = scope.period
    months = Period(month_of(period.start).start, month_of(period.end - MICROSECOND).end)
    if not (connection and settled) or (known := settled & months) & period == known or not known:
        return alone
    days = whole_days(period)
    with stored.snapshot(connection):
        standings = [stored.read(connection, STANDING, months, None, scope.providers).filter(~days.holds("day"))]
        # Its first and last day may be shared with official hours.
        for edge in filter(None, (Period(days.start, period.start), Period(period.end, days.end))):
            reference = source.reference(edge, (PROVIDERS, METERS))
            hours = stored.read(connection, HOURS, edge, None, scope.providers)
            standings.append(daily.standing(energy.with_production(hours, registry.plants(reference, edge), reference)))
    return replace(
        alone, known=known, other_standing=STANDING.conform(pl.concat(standings).group_by(STANDING.key).sum())
    )
