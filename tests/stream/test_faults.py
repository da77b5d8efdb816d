"""Real processes are killed in mid-stream, and the results must still equal `validate`'s.

`make faults` runs a longer, seeded series: FAULTS kills, chosen by SEED.
"""

import os
import random
import signal
import subprocess
import time
from contextlib import suppress
from datetime import timedelta

import polars as pl
import psutil
import pytest

from jobs.publish import Publisher
from jobs.stack.local import Stack
from pipeline.inputs import Inputs
from pipeline.period import Period, stamp
from schemas.inputs import SETPOINTS, SIGNAL_TABLES, TELEMETRY
from tests.support.cases import case
from tests.support.commands import assert_same_results, varledger
from tests.support.deployments import Deployment, wait_until
from tests.support.fleets import START, rough_fleet, write_fleet

pytestmark = pytest.mark.services
VICTIMS = ["gate", "writer", "flink", "broker", "database", "settler", "run", "jvm"]
COUNT, SEED = int(os.environ.get("FAULTS", 0)), int(os.environ.get("SEED", 1))


@pytest.fixture
def own_stack(tmp_path):
    stack = Stack(tmp_path / "stack")
    try:
        stack.up()
        yield stack
    finally:
        stack.down()


def kill(victim, pipeline, stack):
    if victim in ("broker", "database"):
        complaints = pipeline.log.count("the database: ")
        server = (stack.broker if victim == "broker" else stack.postgres).daemon.process()
        processes = [server, *server.children()]
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        psutil.wait_procs(processes, 30)
        if victim == "database":
            pipeline.wait_for_log("the database: ", complaints + 1)
        stack.up()
    elif victim == "run":
        processes = pipeline.processes()
        pipeline.process.kill()
        wait_until(lambda: all(gone(process) for process in processes), "the workers to follow their supervisor")
    elif victim == "jvm":
        pipeline.wait_until(lambda: pipeline.worker("flink").children(), "the JVM")[0].kill()
    else:
        pipeline.worker(victim).send_signal(signal.SIGKILL)


def gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def test_nothing_is_lost_or_doubled(own_stack, tmp_path):
    dice = random.Random(SEED)
    victims = [dice.choice(VICTIMS) for _ in range(COUNT)] or VICTIMS[:5]
    rounds = [victims[n : n + 5] for n in range(0, len(victims), 5)]
    round_length = timedelta(days=12)
    period = Period(START - len(rounds) * round_length, START)
    frames = rough_fleet(SEED, period)
    deployment = Deployment(own_stack, tmp_path / "home", checkpoint_interval_s=1, shards=4)
    deployment(
        "publish",
        write_fleet(tmp_path / "reference", {t: rows for t, rows in frames.items() if t not in SIGNAL_TABLES}),
    )
    for number, victims in enumerate(rounds):
        span = Period(period.start + number * round_length, period.start + (number + 1) * round_length)
        known = Period(
            span.start if number else span.start - round_length,
            span.end if span.end < period.end else span.end + round_length,
        )
        first_known = {TELEMETRY: pl.col("time"), SETPOINTS: pl.min_horizontal("time", "notified")}
        Publisher(deployment.settings).signals(
            Inputs({t.name: frames[t].filter(known.holds(when)) for t, when in first_known.items()})
        )
        survive(victims, deployment, ["--from", stamp(period.start), "--until", stamp(span.end)], span, dice)

    varledger(
        "validate",
        write_fleet(tmp_path / "in", frames),
        "--out",
        tmp_path / "files",
        "--from",
        stamp(period.start),
        "--to",
        stamp(period.end),
    )
    assert_same_results(deployment.export(), tmp_path / "files")
    deployment("archive", "verify")
    deployment("archive", "account")
    for table in SIGNAL_TABLES:
        on_disk = pl.read_parquet(deployment.home / "archive" / table.name / "*" / "*.parquet")
        assert on_disk.height == frames[table].height
        assert not on_disk["late"].any()


def survive(victims, deployment, arguments, span, dice):
    """Flink moves only in short bursts between the kills, so that each one finds the stream unfinished."""
    waiting = list(victims)
    while True:
        with deployment.running(*arguments) as pipeline:
            while waiting:
                move_a_little(pipeline, deployment, dice.uniform(0, 0.1))
                assert (deployment.status("sampled_until") or span.start) < span.end
                kill(victim := waiting.pop(0), pipeline, deployment.stack)
                if victim == "run":
                    break
            else:
                signal_jvm(pipeline, signal.SIGCONT)
                pipeline.finish()
                return


def signal_jvm(pipeline, number):
    for process in pipeline.processes():
        with suppress(psutil.Error):
            if process.name() == "java":
                process.send_signal(number)


def move_a_little(pipeline, deployment, longer_s):
    before = deployment.progress()
    signal_jvm(pipeline, signal.SIGCONT)
    pipeline.wait_until(lambda: deployment.progress() > before, "the stream to move")
    time.sleep(longer_s)
    signal_jvm(pipeline, signal.SIGSTOP)


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk], capture_output=True, check=False
    ).returncode:
        assert not os.environ.get("CI"), "CI must be able to fill a disk"
        pytest.skip("only root can mount a disk small enough to fill")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_with_the_archive_s_disk_full_it_waits_says_why_and_resumes(stack, small_disk, tmp_path):
    example = case("night")
    deployment = Deployment(stack, tmp_path / "home", archive=str(small_disk / "archive"))
    deployment.run("--until", example.spec["from"])
    deployment("publish", example.folder / "in")
    with suppress(OSError):
        (small_disk / "filler").write_bytes(bytes(9 << 20))
    with deployment.running("--until", example.spec["to"]) as pipeline:
        pipeline.wait_for_log("No space left on device; waiting")
        assert "No space left on device" in deployment("health", expect=1).out
        (small_disk / "filler").unlink()
        assert "working again" in pipeline.finish()
    example.check(deployment.export())
    deployment("archive", "account")
