"""Gathering what explains one provider's hour. Every figure is the calculation's own output."""

from datetime import datetime

import polars as pl

from jobs import console
from jobs.disputes.replay import group_of
from jobs.disputes.sides import Sides, StoredSide, rules_of, whole
from jobs.settings import Settings
from jobs.validate import scratch_folder
from pipeline import registry
from pipeline.calculation import Context, Only, calculate
from pipeline.history import look_back
from pipeline.ingest.folder import Folder
from pipeline.ingest.places import NUMBER, ORIGIN
from pipeline.ingest.source import FolderSource
from pipeline.inputs import Inputs
from pipeline.period import HOUR, Period, day_of, month_of, stamp
from pipeline.rulebooks.rules import Rules
from pipeline.spool import Spool
from schemas.errors import Refusal
from schemas.inputs import NAMING_TABLES, PROVIDERS, TELEMETRY
from schemas.outputs import FIGURES, HOURS, LEDGER, LEDGER_DETAILS, SAMPLES
from sinks.archive.accounting import position
from sinks.archive.reading import Archive, View
from sinks.archive.source import ArchiveSource
from sinks.pages.explanation import SAMPLE_HEADER, Explanation
from sinks.results import Results
from sinks.timescale.database import value
from sinks.timescale.frames import LIVE


def _node_of(known: Inputs, name: str, hour: Period) -> tuple[str, pl.DataFrame]:
    """Its joint node, or itself, and the registry rows behind that."""
    group_of(known, [name], hour)
    rows = registry.rows_in_force(known[PROVIDERS], hour.hours())
    own = rows.filter((pl.col("plant") == name) | (pl.col("provider") == name))
    if own.is_empty() and name not in registry.known_names(known[PROVIDERS])["provider"]:
        return name, own
    if own.is_empty():
        raise Refusal(
            f"{name!r} is not registered at {stamp(hour.start)}", "Give an hour within its valid_from and valid_to"
        )
    return own["provider"][0], rows.filter(pl.col("provider") == own["provider"][0])


def _judged_as(name: str, node: str, plants: pl.DataFrame, hours: pl.DataFrame, where: str) -> tuple[str, pl.DataFrame]:
    """A member is validated as its node, unless the rulebook gave it an hour of its own."""
    if name != node and name in hours["provider"]:
        return name, plants.filter(plant=name)
    if node in hours["provider"]:
        return node, plants
    if members := sorted(set(plants["plant"]) & set(hours["provider"])):
        raise Refusal(f"{node!r} is judged member by member", f"Give one of {', '.join(members)}")
    raise Refusal(f"there is no result for {node!r} at that hour", where)


def _trace_span(hour: Period, rules: Rules) -> Period:
    return Period(hour.start - min(look_back(rules), HOUR), hour.end)


def from_folder(folder: Folder, name: str, start: datetime, rules: Rules) -> Explanation:
    """The month is calculated for the provider's units, since a line and the daily payment depend on it."""
    path, hour = folder.path, Period(start, start + HOUR)
    with scratch_folder() as scratch:
        source = FolderSource(folder, rules, Spool(scratch))
        known = source.reference(day_of(start), NAMING_TABLES)
        node, plants = _node_of(known, name, hour)
        given = source.period(None, None) if source.has_hours else hour
        month = month_of(start) & Period(min(given.start, hour.start), max(given.end, hour.end))
        fellows = known[PROVIDERS].filter(pl.col("unit").is_in(plants["unit"].implode()))["provider"]
        narrowed = Only(source, [*group_of(known, [node, *fellows], month), *plants["unit"]])
        context = Context(awaits_prices=True, whole_fleet=False)
        results = Results(calculate(narrowed, rules, month, context), scratch / "results")
        tables = {table: results.whole(table) for table in (SAMPLES, HOURS, FIGURES, LEDGER_DETAILS, LEDGER)}
    provider, plants = _judged_as(name, node, plants, tables[HOURS].filter(hour=start), "Give one that the tables have")
    wanted = (pl.col("provider") == provider) & _trace_span(hour, rules).holds("time")
    batches = [
        batch.filter(wanted).select(
            *TELEMETRY.names, place=pl.format("{} {}", ORIGIN, NUMBER).str.strip_prefix(f"{path}/")
        )
        for batch in folder.batches(TELEMETRY)
    ]
    readings = pl.concat([TELEMETRY.empty().with_columns(place=pl.lit("")), *batches]).with_columns(unused=False)
    return Explanation(provider, start, str(path), rules, plants, tables, readings)


def from_database(settings: Settings, name: str, start: datetime, run_id: str | None) -> Explanation:
    archive, hour = Archive.existing(settings.archive), Period(start, start + HOUR)
    with Sides(settings) as sides:
        side = StoredSide.open(sides.connection, run_id)
        source = ArchiveSource(archive, _view(side, archive), rules_of(side) or Rules())
        node, plants = _node_of(source.reference(day_of(start), NAMING_TABLES), name, hour)
        hours, covered = whole(side, HOURS, hour, [node, *plants["plant"]]), f"{side.name} covers {side.period}"
        provider, plants = _judged_as(name, node, plants, hours, f"{covered}; an hour appears once it has closed")
        tables = {
            **{table: whole(side, table, hour, [provider]) for table in (SAMPLES, HOURS, FIGURES)},
            LEDGER_DETAILS: whole(side, LEDGER_DETAILS, day_of(start)),
            LEDGER: whole(side, LEDGER, day_of(start)),
        }
        if run_id is None:
            behind = "SELECT run FROM bi.hours WHERE provider = %s AND hour = %s"
            side = StoredSide.open(sides.connection, value(sides.connection, behind, provider, start))
    rules = rules_of(side)
    assert rules
    readings = archive.rows(TELEMETRY.name, _view(side, archive), _trace_span(hour, rules), [provider]).select(
        *TELEMETRY.names, place=position(), unused=pl.col("late") & (side.name == LIVE)
    )
    origin = "the live result" if side.name == LIVE else f"run {side.name}"
    return Explanation(provider, start, origin, rules, plants, tables, readings)


def _view(side: StoredSide, archive: Archive) -> View:
    return View(side.run.archive_batch, side.run.as_of) if side.run else archive.now()


def print_explanation(explanation: Explanation) -> None:
    console.out.print(f"{explanation.title}: {explanation.hour['state']}", style="bold")
    console.out.print("\n".join(explanation.facts()))
    # A sample has too much to say for one line of a terminal.
    for row in explanation.sample_rows():
        cells = dict(zip(SAMPLE_HEADER, row, strict=True))
        console.out.print(f"\n{cells['instant']}  {cells['outcome']}", style="bold")
        for names in (
            ("reading", "P MW", "Q Mvar", "U kV", "source"),
            ("setpoint",),
            ("Q required", "band", "capacity", "contribution Mvar"),
        ):
            if said := [f"{name}: {cells[name]}" for name in names if cells[name]]:
                console.out.print("       " + "   ".join(said))
    for heading, lines in (("The hour", explanation.verdict()), ("The money", explanation.money())):
        console.out.print(f"\n{heading}", style="bold")
        console.out.print("\n".join(lines))
