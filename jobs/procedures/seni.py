"""`seni compare`."""

from collections.abc import Mapping
from datetime import datetime

import polars as pl

from jobs.procedures.common import Job
from jobs.summary import print_table
from jobs.validate import scratch_folder
from pipeline.calculation import Context, calculate
from pipeline.ingest.source import FolderSource
from pipeline.period import stamp
from pipeline.rulebooks.rules import Rules
from pipeline.seni.comparison import by_hour, by_provider
from pipeline.spool import Spool
from schemas.errors import Refusal
from schemas.other_rulebooks import COMPARISON, DISPATCH, INCREASE
from schemas.outputs import FIGURES, LEDGER
from sinks.decimals import money, quantity
from sinks.results import Results


def compare(job: Job, schemes: Mapping[str, Rules], start: datetime | None, end: datetime | None) -> None:
    assert job.folder
    ledgers = {}
    for name, rules in schemes.items():
        if not rules.ever("seni.scheme", name):
            raise Refusal("a comparison settles both schemes", "Leave the parameter out", "seni.scheme")
        with scratch_folder() as scratch:
            source = FolderSource(job.folder, rules, Spool(scratch))
            period = source.period(start, end)
            results = Results(calculate(source, rules, period, Context()), scratch / "results")
            ledgers[name], figures = results.whole(LEDGER), results.whole(FIGURES)
    plants = by_provider(figures, ledgers)
    if plants.is_empty():
        raise Refusal(f"nothing is dispatched in the period {period}", "Check --from and --to", DISPATCH.name)
    hours = by_hour(plants)
    rows = [
        [stamp(hour) if hour else "all", *(money(cents, rules.currency) for cents in row[:3]), *map(quantity, row[3:])]
        for hour, *row in pl.concat(
            [hours, by_hour(plants.with_columns(hour=pl.lit(None, plants.schema["hour"])))]
        ).rows()
    ]
    header = ["hour", "active energy", "current", "proposed", "current, % more", "proposed, % more"]
    print_table("Reactive support, before scaling, and what it adds to the operating cost", header, rows)
    job.keep({COMPARISON: plants, INCREASE: hours}, rules, period, {})
