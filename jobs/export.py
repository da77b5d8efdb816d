"""`export`: stored results in the layout of `validate`."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import polars as pl

from jobs import console
from jobs.disputes.sides import Side, Sides, whole
from jobs.settings import Settings
from jobs.summary import print_summary
from jobs.validate import scratch_folder
from pipeline.calculation import Result
from pipeline.period import Period, stamp
from pipeline.settlement import ledger
from schemas.errors import Refusal
from schemas.outputs import LEDGER, REGISTRY, STATEMENT
from sinks.files import write_results
from sinks.results import Results
from sinks.table_files import Format
from sinks.timescale.stored import TIMED


def narrowed(side: Side, start: datetime | None, end: datetime | None) -> Period:
    period = Period(start or side.period.start, end or side.period.end) & side.period
    if not period:
        raise Refusal(f"{side.name} has results only from {side.period}", "Give --from and --to within that")
    return period


def export(
    settings: Settings, out: Path, run: str | None, start: datetime | None, end: datetime | None, file_format: Format
) -> None:
    with Sides(settings) as sides, scratch_folder() as scratch:
        side = sides.chosen(None, run)
        period = narrowed(side, start, end)
        results = Results(_pieces(side, period), scratch)
        span = {"period": {"from": stamp(period.start), "to": stamp(period.end)}}
        write_results(out, results, file_format, side.description | span)
        print_summary(results, period)
    if LEDGER not in results.tables:
        console.warn("no prices have been published, so there are energies but no ledger")
    console.out.print(f"Results are in {out}")


def _pieces(side: Side, period: Period) -> Iterator[Result]:
    yield REGISTRY, whole(side, REGISTRY, period)
    statements = []
    for day in period.days():
        for table in TIMED:
            if (rows := side.read(table, day)) is not None:
                yield table, rows
                statements += [ledger.statement(rows)] if table is LEDGER else []
    if statements:
        yield STATEMENT, ledger.combine(pl.concat(statements))
