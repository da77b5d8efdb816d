"""Starts the workers, starts them again when they fall, and stops them in order."""

import shutil
import signal
import threading
import time
from datetime import UTC, datetime

import psycopg
from confluent_kafka import KafkaException

from jobs.run.channel import Exit, Order
from jobs.run.child import Child
from jobs.run.health import ADDRESS_FILE
from jobs.run.log import Log
from jobs.run.monitor import Monitor, moment
from jobs.run.recovery import Recovery
from jobs.run.startup import open_database, prepare, take_deployment
from jobs.run.worker_main import MODULES
from jobs.settings import Settings, private_folder
from jobs.stack.downloads import jars, java
from pipeline.period import floor, stamp
from pipeline.rulebooks.rules import Rules
from schemas.errors import Refusal
from sinks.timescale import live
from sinks.timescale.database import Connection, connect

_FAILURES_ALLOWED = 5
_FORGIVEN_AFTER_S = 120


class Supervisor:
    def __init__(self, settings: Settings, connection: Connection, order: Order, log: Log) -> None:
        self.settings, self.order, self.log = settings, order, log
        self.connection: Connection | None = connection
        self.children = {name: Child(name, settings, log) for name in MODULES}
        self.gate, self.flink, self.writer, self.settler = self.children.values()
        self.stopping = threading.Event()
        self.must_rebuild: str | None = None
        self.restored_from: str | None = None
        self.flink_is_placed = False
        self.told: datetime | None = None
        self.checked_at = 0.0

    def run(self) -> bool:
        """Says whether the work is finished, which without `--until` it never is."""
        try:
            while not self.stopping.wait(0.1):
                self._keep_lock()
                # Flink first: a fresh job reads only what the gate sends after it has been given its offsets.
                for child in (self.flink, self.gate, self.writer, self.settler):
                    self._tend(child)
                self._tell_progress()
                if self._finished():
                    return True
            return False
        finally:
            self._stop()

    def _keep_lock(self) -> None:
        if time.monotonic() - self.checked_at < 2:
            return
        try:
            if self.connection is None:
                self.connection = connect(self.settings.database())
                take_deployment(self.connection)
            self.connection.execute("SELECT 1")
        except psycopg.OperationalError:
            self.connection = None
        self.checked_at = time.monotonic()

    def _tend(self, child: Child) -> None:
        if (code := child.exit_code()) is not None:
            self._fell(child, code)
        if (
            child.process
            and child.trouble
            and child.status
            and not ({"ended"} & child.status.keys() or child.status.get("waiting"))
        ):
            self.log("info", child.name, "working again")
            child.trouble = None
        if child.process or time.monotonic() < child.retry_at:
            return
        if child is self.flink:
            self._start_flink()
        elif self.flink_is_placed:
            child.start(self.order)

    def _fell(self, child: Child, code: int) -> None:
        why = (
            child.status.get("ended") or f"it ended with {'signal ' + str(-code) if code < 0 else f'exit code {code}'}"
        )
        if code == Exit.REFUSED:
            raise Refusal(f"the {child.name} stopped: {why.rstrip('.')}", "Then start `run` again")
        if time.monotonic() - child.started_at > _FORGIVEN_AFTER_S:
            child.failures = 0
        child.failures += code == Exit.FAILED
        if child.failures > _FAILURES_ALLOWED:
            raise Refusal(f"the {child.name} keeps failing: {why}", f"See {child.output}")
        if code == Exit.REBUILD:
            self.must_rebuild = why
            self.flink.stop(10)
        self._wait(child, why)
        child.restarts += 1
        child.retry_at = time.monotonic() + (3 if code == Exit.WAITING else 1)
        if child is self.flink and code != Exit.FAILED:
            self.restored_from = None

    def _wait(self, child: Child, why: str) -> None:
        if why != child.trouble:
            self.log("warning", child.name, f"{why}; waiting to try again")
        child.trouble = why

    def _start_flink(self) -> None:
        try:
            if not self.connection:
                raise psycopg.OperationalError("it does not answer")
            recovery = Recovery(self.settings, self.order, self.connection)
            order = recovery.restore()
            if order and order.restore == self.restored_from:
                self.must_rebuild = f"Flink cannot go on from {order.restore}"
            if order and not self.must_rebuild:
                self.log("info", "flink", f"restoring {order.restore}")
            else:
                order = self._rebuild(recovery, self.connection)
        except (psycopg.OperationalError, KafkaException, OSError) as error:
            what = {psycopg.OperationalError: "the database", KafkaException: "Kafka"}.get(type(error), "its state")
            self._wait(self.flink, f"{what}: {' '.join(str(error).split())}")
            self.flink.retry_at = time.monotonic() + 3
            return
        self.must_rebuild, self.restored_from, self.flink_is_placed = None, order.restore, True
        shutil.rmtree(self.settings.home / "flink-tmp", ignore_errors=True)
        self.flink.start(order)

    def _rebuild(self, recovery: Recovery, connection: Connection) -> Order:
        if self.must_rebuild or self.flink_is_placed or live.stored_until(connection, self.order.shards):
            why = self.must_rebuild or "Flink has no checkpoint to restore"
            self.log("warning", "flink", f"{why}; rebuilding its state from the archived topics")
        self.flink_is_placed = False
        for child in (self.gate, self.writer):
            child.stop(10)
        return recovery.rebuild()

    def _tell_progress(self) -> None:
        settled_until = moment(self.settler, "settled_until")
        if settled_until and settled_until != self.told:
            self.told = settled_until
            self.log("info", "run", f"hours are stored and settled up to {stamp(settled_until)}")

    def _finished(self) -> bool:
        gate, settler = self.gate.status, self.settler.status
        if not gate.get("finished") or settler.get("batch", -1) < gate["batch"]:
            return False
        origin, closed_until = moment(self.gate, "origin"), moment(self.gate, "closed_until")
        if not (origin and closed_until):
            self.log("warning", "run", "the topics hold nothing to judge before --until; publish first, or give --from")
            return True
        stored = (moment(self.writer, "stored_until") or origin) >= closed_until
        settled = (moment(self.settler, "settled_until") or origin) >= floor(closed_until)
        return stored and settled and not settler["unsettled_days"]

    def _stop(self) -> None:
        """Whatever is cut short here is done again at the next start."""
        for child in (self.gate, self.writer, self.settler):
            child.ask_to_stop()
        self.flink.stop(20 if self.flink.status.get("running") or self.settings.flink else 0)
        for child in (self.gate, self.writer, self.settler):
            child.stop(5)


def run(settings: Settings, rules: Rules | None, start: datetime | None, until: datetime | None) -> bool:
    log = Log(settings.log_format)
    if start and until and start >= until:
        raise Refusal("--from is not before --until", "Swap them")
    settings.brokers()
    java()
    jars("flink")
    private_folder(settings.home)
    with open_database(settings, settings.startup_wait_s) as connection:
        take_deployment(connection)
        if until and until > datetime.now(UTC):
            log("warning", "run", "--until is in the future: whatever arrives for the time before it will be late")
        supervisor = Supervisor(settings, connection, prepare(settings, connection, rules, start, until, log), log)
        server = Monitor(supervisor.children, settings, live=until is None).serve()
        if until is None:
            log("info", "run", f"metrics and health are on port {server.server_port}, at /metrics and /health")
        handlers = {
            number: signal.signal(number, lambda *_: supervisor.stopping.set())
            for number in (signal.SIGTERM, signal.SIGINT)
        }
        try:
            return supervisor.run()
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
            server.shutdown()
            server.server_close()
            (settings.home / ADDRESS_FILE).unlink(missing_ok=True)
            if supervisor.connection:
                supervisor.connection.close()
            log("info", "run", "stopped")
