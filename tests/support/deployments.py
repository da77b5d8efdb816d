"""A deployment on real servers: its own topics, database and archive."""

import json
import os
import secrets
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import psycopg

from jobs import kafka
from jobs.settings import build_settings
from jobs.stack import postgres
from sinks.timescale.database import BI_ROLE, connect
from tests.support.commands import COMMAND, varledger


def wait_until(condition, what, seconds=300):
    """The limit only ends a hung test. Nothing is asserted about time."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.1)
    return found


class Deployment:
    def __init__(self, stack, home, **settings):
        self.stack, self.home, self.name = stack, home, f"t{secrets.token_hex(4)}"
        record = stack.record
        with connect(record.database_url) as connection:
            connection.execute(f"CREATE DATABASE {self.name}")
        url = postgres.url(record.database_port, postgres.OWNER, record.password, self.name)
        self.bi_url = postgres.url(record.database_port, BI_ROLE, record.bi_password, self.name)
        self.given = {"kafka": record.kafka, "database_url": url, "topic_prefix": self.name, **settings}

    @property
    def settings(self):
        return build_settings(self.home, **self.given)

    @property
    def env(self):
        return {f"VARLEDGER_{name.upper()}": str(value) for name, value in {"home": self.home, **self.given}.items()}

    def __call__(self, *arguments, expect=0):
        return varledger(*arguments, expect=expect, env=self.env)

    def query(self, sql, *parameters):
        with connect(self.given["database_url"]) as connection:
            return connection.execute(sql, parameters or None).fetchall()

    def status(self, column):
        with suppress(psycopg.Error):
            return self.query(f"SELECT {column} FROM bi.status")[0][0]

    def progress(self):
        """A number that grows as results are stored."""
        with suppress(psycopg.Error):
            return self.query("SELECT sum(extract(epoch FROM stored_until)) FROM varledger.shards")[0][0] or 0
        return 0

    def send(self, topic, *payloads, partition=0):
        sender = kafka.Sender(self.settings)
        for payload in payloads:
            sender.send(f"{self.name}.{topic}", payload, partition)
        sender.flush()

    @contextmanager
    def running(self, *arguments):
        pipeline = Pipeline(self, arguments)
        try:
            yield pipeline
        finally:
            pipeline.process.kill()
            pipeline.process.wait()

    def run(self, *arguments, may_fail=False):
        """Its log. A worker that falls is started again, and that must not hide a defect."""
        with self.running(*arguments) as pipeline:
            log = pipeline.finish()
        assert may_fail or "waiting to try again" not in log
        return log

    def export(self, *arguments):
        out = self.home / f"export-{secrets.token_hex(3)}"
        self("export", "--out", out, *arguments)
        return out


class Pipeline:
    def __init__(self, deployment, arguments):
        deployment.home.mkdir(parents=True, exist_ok=True)
        self._log = deployment.home / f"run-{secrets.token_hex(3)}.log"
        with self._log.open("w") as log:
            command = [COMMAND, "run", *map(str, arguments)]
            self.process = subprocess.Popen(command, env=os.environ | deployment.env, stdout=log, stderr=log)

    @property
    def log(self):
        return self._log.read_text()

    def events(self):
        return [json.loads(line) for line in self.log.splitlines()]

    def wait_until(self, condition, what):
        def holds():
            ended = self.process.poll() is not None
            found = condition()
            assert found or not ended, f"`run` ended before {what}:\n{self.log}"
            return found

        return wait_until(holds, lambda: f"{what}:\n{self.log}")

    def wait_for_log(self, text, times=1):
        self.wait_until(lambda: self.log.count(text) >= times, f"the log to say {text!r}")

    def processes(self):
        return [me := psutil.Process(self.process.pid), *me.children(recursive=True)]

    def worker(self, name):
        def find():
            with suppress(psutil.Error):
                return next((p for p in psutil.Process(self.process.pid).children() if name in p.cmdline()), None)

        return self.wait_until(find, f"the {name} to start")

    def finish(self, meanwhile=lambda: None):
        def ended():
            meanwhile()
            return self.process.poll() is not None

        wait_until(ended, lambda: f"`run` to end:\n{self.log}", 600)
        assert self.process.returncode == 0, self.log
        return self.log

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.finish()
