"""The writer, and the dashboards' queries."""

import re
import time
from datetime import timedelta

import polars as pl

from jobs.bundles import Bundle, with_shard
from jobs.run.startup import open_database
from jobs.run.writer import add
from pipeline.period import Period
from schemas.outputs import HOURS, LEDGER, LEDGER_DETAILS, REGISTRY, SAMPLES
from sinks.decimals import to_text
from sinks.files import read_result
from sinks.timescale import frames, live, summaries
from sinks.timescale.database import connect, value
from tests.benchmarks.bench import DAY, DESIGN_LOAD, show
from tests.benchmarks.stream import LOAD
from tests.support.commands import varledger
from tests.support.dashboards import queries


def an_hour(bench):
    varledger("validate", bench.fleet(DESIGN_LOAD, LOAD), "--out", out := bench.folder(), "--format", "parquet")
    return out


def writer(bench):
    """Four hours. The baseline copies ready-made CSV into the same tables, with their keys."""
    out, hours = an_hour(bench), [timedelta(hours=number) for number in range(4)]
    pieces = [
        (table, rows.drop("shard").with_columns(pl.col(table.time) + later))
        for later in hours
        for table in (SAMPLES, HOURS)
        for rows in with_shard(read_result(out, table), 8).partition_by("shard")
    ]
    messages = [Bundle(0, LOAD, {table.name: rows}).to_text() for table, rows in pieces]
    texts = [(table, to_text(rows, table).write_csv(include_header=False).encode()) for table, rows in pieces]
    checksums = set()

    def timed(write):
        with open_database(bench.deployment().settings) as connection:
            started = time.perf_counter()
            write(connection)
            seconds = time.perf_counter() - started
            checksums.add(value(connection, "SELECT sum(hashtext(samples::text)) FROM bi.samples"))
        return seconds

    def ours(connection):
        for first in range(0, len(messages), 16):
            batch = live.Batch(offsets={0: first})
            for message in messages[first : first + 16]:
                add(batch, Bundle.from_text(message))
            live.store(connection, batch, "topic")

    def bare(connection):
        for table, text in texts:
            with connection.cursor().copy(
                f"COPY varledger.{table.name} ({', '.join(table.names)}) FROM STDIN (FORMAT csv)"
            ) as copy:
                copy.write(text)

    seconds, baseline = bench.alternate(lambda: timed(ours), lambda: timed(bare))
    assert len(checksums) == 1
    count = sum(rows.height for _, rows in pieces)
    show(
        "storing",
        100 * baseline / seconds,
        "% of a bare COPY",
        40,
        70,
        detail=f"{count / seconds:,.0f} rows/s against {count / baseline:,.0f}",
    )


def dashboards(bench):
    """One real hour, repeated: over 30 days for hours and money, and over the first hour of 10 days for samples."""
    out, deployment, month = an_hour(bench), bench.deployment(), Period(DAY.start, DAY.start + timedelta(days=30))
    daily_bytes = 0
    with open_database(deployment.settings) as connection:
        frames.copy_in(connection, frames.relation("registry"), read_result(out, REGISTRY), REGISTRY)
        for table, every, count in ((SAMPLES, 24, 10), *((table, 1, 720) for table in (HOURS, LEDGER, LEDGER_DETAILS))):
            before, rows = value(connection, "SELECT pg_database_size(current_database())"), read_result(out, table)
            rows = rows.with_columns(stage=pl.lit("day")) if table is LEDGER_DETAILS else rows
            for number in range(count):
                moved = rows.with_columns(
                    pl.col(table.time) + (month.start - LOAD.start) + timedelta(hours=number * every)
                )
                frames.copy_in(connection, frames.relation(table.name), moved, table)
            daily_bytes += (value(connection, "SELECT pg_database_size(current_database())") - before) * 24 / count
        for day in month.days():
            summaries.refresh_hours(connection, day)
            summaries.refresh_money(connection, day)
        connection.execute("ANALYZE")
    names, timings = {"provider": "SOLAR-0001", "unit": "UP-0001"}, {}
    with connect(deployment.bi_url) as connection:
        for title, query in queries(month, **names):
            (timings[title],) = bench.alternate(lambda query=query: connection.execute(query).fetchall())
        # Each hypertable has five chunks or more, and a few hours lie in one.
        for title, query in queries(Period(LOAD.start, LOAD.end), **names):
            plan = "\n".join(line for (line,) in connection.execute(f"EXPLAIN {query}"))
            assert len(set(re.findall(r"on (_hyper_\d+_\d+_chunk)\b", plan))) <= 1, title
    slowest = max(timings, key=timings.get)
    show(
        f"the slowest of {len(timings)} queries on a month",
        timings[slowest],
        "s",
        1,
        at_most=True,
        detail=f"{slowest}. No plan has an unrelated chunk",
    )
    print(f"  the database grows by {daily_bytes / 1e9:.2f} GB a day")
