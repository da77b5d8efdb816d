"""Submits the job, watches it, and stops it with a savepoint."""

import json
import os
import time
import urllib.request
from typing import Any

from py4j.protocol import Py4JJavaError
from pyflink.java_gateway import get_gateway

from jobs.flink import windows
from jobs.flink.environment import can_embed_python, environment, kafka_table
from jobs.flink.job import RESULT_COLUMNS, build
from jobs.run.channel import Channel, Order, Outage
from jobs.settings import Settings
from schemas import wire

_JVM = "-XX:+UseParallelGC -XX:MaxRAMPercentage=25 -Djava.net.preferIPv4Stack=true"
RESULTS_OPTIONS = {
    "key.format": "raw",
    "key.fields": "shard",
    "value.format": "raw",
    "value.fields-include": "EXCEPT_KEY",
    "sink.delivery-guarantee": "at-least-once",
    "properties.max.request.size": str(16 << 20),
    # A result that timed out must not be overtaken by its shard's next one.
    "properties.delivery.timeout.ms": str(2**31 - 1),
}


class JobFailed(Exception):
    pass


def prepare_jvm(settings: Settings) -> None:
    os.environ.setdefault("JVM_ARGS", _JVM)
    os.environ.update(_python_worker_execution_mode="process")  # No worker pool in this process.
    os.environ["FLINK_LOG_DIR"] = str(settings.home / "logs")


def main(settings: Settings, order: Order, channel: Channel) -> None:
    prepare_jvm(settings)
    name = f"{settings.topic_prefix}-{order.deployment}"
    if settings.flink:
        _cancel_leftovers(settings.flink, name)
    elif not can_embed_python():
        remedy = "install Python's shared library (apt install libpython3-dev) to keep them closed"
        channel.log("warning", f"PyFlink will open ports on every interface for its Python workers; {remedy}")
    job = _submit(settings, order, name)
    while not channel.stopping.wait(0.5):
        status = _status(job)
        channel.report(
            waiting=None if status == "RUNNING" else f"the job is {status.lower()}", running=status == "RUNNING"
        )
    if _status(job) == "RUNNING" and order.checkpoints:
        # PyFlink's own wrapper calls a signature that Flink 2 no longer has.
        canonical = get_gateway().jvm.org.apache.flink.core.execution.SavepointFormatType.CANONICAL
        job._j_job_client.stopWithSavepoint(False, f"{order.checkpoints}/savepoints", canonical).get()
    else:
        job.cancel().result()


def _submit(settings: Settings, order: Order, name: str) -> Any:
    # A source task without a partition would hold the watermark back for ever.
    settings = settings.model_copy(update={"parallelism": min(settings.parallelism, order.shards)})
    streams, tables = environment(
        settings,
        {
            "execution.checkpointing.interval": f"{settings.checkpoint_interval_s * 1000:.0f} ms",
            "execution.checkpointing.dir": order.checkpoints or "",
            "execution.checkpointing.externalized-checkpoint-retention": "RETAIN_ON_CANCELLATION",
            "execution.checkpointing.tolerable-failed-checkpoints": "10",
            **({"execution.state-recovery.path": order.restore} if order.restore else {}),
            # A cluster gets time to replace a lost TaskManager. After that, `run` takes over.
            "restart-strategy.type": "failure-rate" if settings.flink else "disable",
            "restart-strategy.failure-rate.max-failures-per-interval": "3",
            "restart-strategy.failure-rate.failure-rate-interval": "5 min",
            "restart-strategy.failure-rate.delay": "3 s",
        },
    )
    source = {
        "format": "json",
        "scan.startup.mode": "specific-offsets",
        "scan.startup.specific-offsets": ";".join(f"partition:{n},offset:{at}" for n, at in enumerate(order.offsets)),
        "scan.topic-partition-discovery.interval": "0",
        "properties.group.id": f"{settings.topic_prefix}.flink",
        # If Kafka has expired what the state still needs, fail and be rebuilt.
        "properties.auto.offset.reset": "none",
        "properties.fetch.max.wait.ms": "100",
    }
    tables.execute_sql(kafka_table(wire.ACCEPTED, windows.SOURCE_COLUMNS, settings, source))
    tables.execute_sql(kafka_table(wire.RESULTS, RESULT_COLUMNS, settings, RESULTS_OPTIONS))
    build(tables, order.shards)
    return streams.execute_async(name)


def _status(job: Any) -> str:
    """Once the job has ended, raises Outage if it had nowhere to run, or else JobFailed with the root cause."""
    try:
        status = str(job._j_job_client.getJobStatus().get().name())
    except Py4JJavaError:
        status = "GONE"  # An embedded cluster shuts down with its job.
    if status not in ("GONE", "FAILED", "CANCELED", "FINISHED"):
        return status
    try:
        job._j_job_client.getJobExecutionResult().get()
    except Py4JJavaError as error:
        causes, cause = [], error.java_exception
        while cause is not None:
            causes.append(str(cause.toString()))
            cause = cause.getCause()
        if any("NoResourceAvailableException" in text for text in causes):
            raise Outage("the cluster has too few free slots: start a TaskManager, or lower `parallelism`") from error
        raise JobFailed(causes[-1].strip().splitlines()[-1][:400]) from error
    raise JobFailed("the job ended")


def _cancel_leftovers(address: str, name: str) -> None:
    """On a cluster, the job outlives a `run` that was killed."""

    def call(path: str, method: str = "GET") -> Any:
        with urllib.request.urlopen(
            urllib.request.Request(f"{address.rstrip('/')}/{path}", method=method), timeout=10
        ) as answer:
            return json.load(answer)

    while leftovers := [job for job in call("jobs/overview")["jobs"] if job["name"] == name and job["end-time"] < 0]:
        for job in leftovers:
            call(f"jobs/{job['jid']}?mode=cancel", "PATCH")
        time.sleep(1)
