"""`validate`: a folder of inputs to a folder of results, with no server."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

from jobs import console
from jobs.summary import print_summary, warn_of_findings
from pipeline.calculation import Context, Source, calculate, is_priced
from pipeline.ingest.folder import Folder
from pipeline.ingest.source import FolderSource
from pipeline.inputs import Inputs
from pipeline.methods import method_of
from pipeline.parallel import in_spare_time
from pipeline.period import HOUR, Period
from pipeline.rulebooks.rules import Rules
from pipeline.spool import Spool
from pipeline.stages import PROCEDURE_PARAMETERS
from schemas.errors import Refusal
from schemas.inputs import CONNECTIONS, MODULES, PROVIDERS
from schemas.markets import AWARDS
from sinks.files import describe, describe_rules, write_results
from sinks.results import Results
from sinks.table_files import Format


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with TemporaryDirectory(prefix="varledger-") as name:
        yield Path(name)


def validate(
    folder: Folder, out: Path, rules: Rules, start: datetime | None, end: datetime | None, file_format: Format
) -> None:
    with scratch_folder() as scratch:
        # A day's signals, with the edges of the days around it.
        source = FolderSource(folder, rules, Spool(scratch, brief_days=3))
        # Judging leaves more of the cores idle than reading does.
        period, digests = source.period(start, end), in_spare_time(folder.digests)
        results, description = run_calculation(source, rules, period, Context(), scratch)
        if AWARDS in results.tables and out.resolve() == folder.path.resolve():
            raise Refusal("the awards written there would be read as input next time", "Give another folder", "--out")
        write_results(out, results, file_format, description | {"inputs": digests.result()})
        print_summary(results, period)
    console.out.print(f"Results are in {out}")


def run_calculation(
    source: Source,
    rules: Rules,
    period: Period,
    context: Context,
    scratch: Path,
    watch: Callable[[Inputs], None] = lambda _: None,
) -> tuple[Results, dict[str, Any]]:
    """The results and their description, with progress and warnings on the way."""
    days = list(period.days())
    with console.progress("Days judged", len(days)) as advance:

        def day_done(inputs: Inputs) -> None:
            watch(inputs)
            advance()

        pieces = calculate(source, rules, period, context, day_done)
        results = Results(pieces, scratch / "results", one_day=len(days) == 1)
    notes = list(_notes(source, rules, period, context))
    for note in notes:
        console.warn(note)
    warn_of_findings(results)
    return results, describe(period, describe_rules(rules)) | {"notes": notes}


def _notes(source: Source, rules: Rules, period: Period, context: Context) -> Iterator[str]:
    method = method_of(rules)
    reference = source.reference(Period(period.start, period.start + HOUR), (PROVIDERS, MODULES, CONNECTIONS))
    if not is_priced(source, rules, period.start):
        yield f"{method.unpriced}, so there are energies but no ledger"
    members = set(reference[PROVIDERS].filter(pl.col("pps") != pl.col("provider"))["provider"])
    judged = {
        *reference[PROVIDERS].select(pl.coalesce("pps", "provider")).to_series(),
        *reference[CONNECTIONS]["connection"],
        *(members if method.reads_partners else ()),
    }
    for entry in rules.overrides if context.whole_fleet else ():
        of_a_plant = entry.key.startswith(("capacity.", "readings.ted749", "registry.")) and entry.provider in members
        elsewhere = entry.key.startswith((*PROCEDURE_PARAMETERS, "breakdown.", "manoeuvres."))
        if entry.provider and entry.provider not in judged and not of_a_plant and not elsewhere:
            why = "is judged as part of its joint node" if entry.provider in members else "is not a provider"
            yield f"{entry.source}: {entry.key} changes nothing, because {entry.provider!r} {why}"
    yield from method.notes(reference, rules)
