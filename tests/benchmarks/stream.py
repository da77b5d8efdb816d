"""The gate, the Flink job and the whole pipeline, on the design load."""

import io
import os
import subprocess
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import fastavro
import polars as pl
import psutil

from jobs import kafka
from jobs.gate.clock import WINDOW
from jobs.gate.worker import Gate
from jobs.publish import Publisher
from jobs.run.channel import Channel
from jobs.run.startup import open_database, prepare
from pipeline.ingest.folder import Folder
from pipeline.inputs import Inputs
from pipeline.period import HOUR, Period, floor, stamp
from schemas import wire
from schemas.inputs import PRICES, PROVIDERS, SIGNAL_TABLES, TELEMETRY
from tests.benchmarks.bench import DAY, DESIGN_LOAD, show, span
from tests.support.commands import ROOT, assert_same_results, varledger

LOAD = Period(DAY.start + 12 * HOUR, DAY.start + 13 * HOUR)


def loaded(bench, period=LOAD):
    """A new deployment on the same input topics, which hold the period."""
    if ("prefix", period) not in bench.shared:
        first = bench.deployment()
        first("publish", bench.fleet(DESIGN_LOAD, period))
        bench.shared["prefix", period] = first.name
    return bench.deployment(topic_prefix=bench.shared["prefix", period])


def rows_in(bench, *tables, period=LOAD):
    return sum(
        pl.scan_parquet(bench.fleet(DESIGN_LOAD, period) / f"{t.name}.parquet").select(pl.len()).collect().item()
        for t in tables
    )


def run_gate(bench, period=LOAD):
    """Until everything is archived and fed. Gives its seconds, and leaves the deployment and what it fed for Flink."""
    deployment = loaded(bench, period)
    settings, admin = deployment.settings, kafka.Admin(deployment.settings)
    with open_database(settings) as connection:
        order = prepare(settings, connection, None, period.start, period.end, lambda *_: None)
    admin.ensure(wire.ACCEPTED, wire.RESULTS, shards=order.shards)
    before = admin.end_offsets([admin.topic(wire.ACCEPTED)])
    worker = Gate(settings, order, channel := Channel(io.StringIO()))
    channel.report = lambda **_: worker.feeder and worker.feeder.ticked == period.end and channel.stopping.set()
    started = time.perf_counter()
    worker.run()
    seconds = time.perf_counter() - started
    assert sum(file.rows for table in SIGNAL_TABLES for file in worker.archive.files(table.name)) == rows_in(
        bench, *SIGNAL_TABLES, period=period
    )
    bench.shared["fed"] = deployment, before, admin.end_offsets([admin.topic(wire.ACCEPTED)])
    return seconds


def gate(bench):
    settings, rows = loaded(bench).settings, rows_in(bench, *SIGNAL_TABLES)

    def bare():
        admin, seen = kafka.Admin(settings), 0
        consumer = kafka.consumer(
            settings, "bare", admin.first_offsets([admin.topic(table.name) for table in SIGNAL_TABLES])
        )
        while seen < rows:
            for message in consumer.consume(64, 0.05):
                name = settings.topics.short(message.topic())
                seen += len(
                    fastavro.schemaless_reader(io.BytesIO(message.value()), wire.avro(name))[
                        wire.SIGNAL_FIELDS[name][0]
                    ]
                )
        consumer.close()

    ours, baseline = bench.alternate(lambda: run_gate(bench), bare)
    detail = f"{rows / ours:,.0f} rows/s against {rows / baseline:,.0f}"
    show("archiving and feeding", 100 * baseline / ours, "% of a bare loop", 60, 100, detail=detail)
    deployment = bench.shared["fed"][0]
    deployment("archive", "compact", "--all")
    size = sum(path.stat().st_size for path in (deployment.home / "archive").rglob("*.parquet"))
    print(f"  the compacted archive grows by {24 * size / 1e9:.2f} GB a day")


def flink(bench):
    """In a process of its own, whose JVM runs every job. A blackhole gets through one hour too quickly to time."""
    hours = 3
    run_gate(bench, period := Period(LOAD.start, LOAD.start + hours * HOUR))
    deployment, before, after = bench.shared["fed"]
    offsets = [",".join(str(at) for _, at in sorted(ends.items())) for ends in (before, after)]
    arguments = [*offsets, rows_in(bench, TELEMETRY, period=period), bench.rounds, hours]
    subprocess.run(
        [sys.executable, "-m", "tests.benchmarks.flink", *map(str, arguments)],
        env=os.environ | deployment.env,
        cwd=ROOT,
        check=True,
    )


def catch_up(bench):
    def timed(deployment, until):
        with deployment.running("--from", stamp(LOAD.start), "--until", stamp(until)) as pipeline:
            pipeline.finish()
        moments = [datetime.fromisoformat(event["time"]) for event in pipeline.events()]
        return (moments[-2] - moments[0]).total_seconds()

    # Start-up is what the same hour of one provider takes.
    (small := bench.deployment())("publish", bench.fleet(1, LOAD))
    start_up, seconds = timed(small, LOAD.end), timed(deployment := loaded(bench), LOAD.end)
    varledger("validate", bench.fleet(DESIGN_LOAD, LOAD), "--out", expected := bench.folder(), *span(LOAD))
    assert_same_results(deployment.export(), expected)
    detail = f"{seconds:.0f} s less a start-up of {start_up:.0f} s; {3600 / seconds:.0f} × with it"
    show("an hour of the design load", 3600 / (seconds - start_up), "× real time", 20, 100, detail=detail)


def latency(bench):
    """The design load in real time. The lateness is set so that an hour's last instant closes 100 s from now."""
    folder, hour = Folder(bench.fleet(DESIGN_LOAD, LOAD)), floor(datetime.now(UTC) - HOUR)
    shift, instant = hour - LOAD.start, hour + 11 * WINDOW
    signals = {
        table.name: table.stack(*folder.batches(table)).with_columns(pl.col("time") + shift) for table in SIGNAL_TABLES
    }
    deployment = bench.deployment()
    publisher = Publisher(deployment.settings)
    reference = folder.reference([PROVIDERS, PRICES])
    publisher.reference(reference | Inputs({PRICES.name: reference[PRICES].with_columns(pl.col("time") + shift)}))
    live_from = instant - timedelta(seconds=100)
    publisher.signals(Inputs(signals).within(Period(instant - 3 * WINDOW, live_from)))
    lateness = datetime.now(UTC) - live_from
    deployment.given["lateness_s"] = lateness.total_seconds()
    with deployment.running("--from", stamp(hour)) as pipeline:
        for second in range(0, 100, 4):
            scan = Period(live_from + timedelta(seconds=second), live_from + timedelta(seconds=second + 4))
            time.sleep(max(0, (scan.start + lateness - datetime.now(UTC)).total_seconds()))
            publisher.signals(Inputs(signals).within(scan))
        pipeline.wait_until(lambda: (deployment.status("sampled_until") or hour) > instant, "the instant to be stored")
        seconds = (datetime.now(UTC) - instant - lateness).total_seconds()
        assert (
            deployment.query("SELECT count(*) FROM bi.samples WHERE time = %s AND outcome = 'complies'", instant)[0][0]
            > 3_000
        )
        assert "waiting to try again" not in pipeline.stop()
    show(
        "every provider's sample is queryable after",
        seconds,
        "s",
        10,
        at_most=True,
        detail="Beyond the allowed lateness",
    )


def week(bench):
    """Each process's greatest memory, and the greatest checkpoint, in days 2 to 4 and in days 5 to 7."""
    period, deployment = Period(DAY.start, DAY.start + timedelta(days=7)), bench.deployment(checkpoint_interval_s=2)
    deployment("publish", bench.fleet(20, period))
    peaks = {}
    with deployment.running("--from", stamp(period.start), "--until", stamp(period.end)) as pipeline:
        while pipeline.process.poll() is None:
            day = ((deployment.status("sampled_until") or period.start) - period.start).days
            with suppress(psutil.Error, OSError, IndexError):
                sizes = {
                    ("JVM" if p.name() == "java" else p.cmdline()[-2]): p.memory_info().rss
                    for p in pipeline.processes()[1:]
                }
                sizes["state"] = max(
                    (
                        sum(file.stat().st_size for file in path.parent.iterdir())
                        for path in deployment.home.rglob("chk-*/_metadata")
                    ),
                    default=0,
                )
                for name, size in sizes.items() if 1 <= day < 7 else ():
                    peaks[name, day > 3] = max(size, peaks.get((name, day > 3), 0))
            time.sleep(0.2)
        pipeline.finish()
    for name in ("state", "JVM", "gate", "writer", "settler"):
        early, late = peaks[name, False], peaks[name, True]
        show(
            name,
            late / early,
            "× as large later in the week",
            1.2,
            at_most=True,
            detail=f"{early / 1e6:.1f} MB, {late / 1e6:.1f} MB",
        )
