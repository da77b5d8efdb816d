"""The local stack as a whole: up, down, and where it listens."""

import fcntl
import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import BaseModel, Field

from jobs import kafka
from jobs.settings import STACK_FILE, Settings, build_settings, private_folder, write_private
from jobs.stack import postgres
from jobs.stack.broker import Broker
from jobs.stack.daemon import LOOPBACK, free_port
from jobs.stack.downloads import jars, java
from jobs.stack.postgres_binaries import find_binaries
from schemas.errors import Refusal
from sinks.timescale.database import BI_ROLE

FORMAT = 1
DEMO = "demo"


class Record(BaseModel):
    """What stack.json keeps. The two addresses are there only between `up` and `down`."""

    format: int = FORMAT
    kafka_port: int = 0
    database_port: int = 0
    password: str = Field(default_factory=lambda: secrets.token_hex(16))
    bi_password: str = Field(default_factory=lambda: secrets.token_hex(16))
    timescale: bool | None = None
    kafka: str | None = None
    database_url: str | None = None


class Stack:
    def __init__(self, home: Path) -> None:
        self.home, self.broker, self.postgres = home, Broker(home), postgres.Postgres(home)
        self.passfile = home / "pgpass"

    @property
    def record(self) -> Record:
        path = self.home / STACK_FILE
        known = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}
        if known.get("format", FORMAT) != FORMAT:
            raise Refusal("a newer varledger made this stack", "Upgrade varledger", str(path))
        return Record.model_validate(known)

    @contextmanager
    def _changing(self) -> Iterator[Record]:
        private_folder(self.home).chmod(0o700)
        (lock_file := self.home / "stack.lock").touch(mode=0o600)
        with lock_file.open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            record = self.record
            try:
                yield record
            finally:
                write_private(self.home / STACK_FILE, record.model_dump_json(indent=2))

    def up(self) -> Settings:
        """Starts whichever server is down."""
        java()
        for name in ("kafka", "flink"):
            jars(name)
        with self._changing() as record:
            binaries = find_binaries(record.timescale)
            if not self.broker.daemon.process():
                record.kafka_port = free_port(record.kafka_port)
                self.broker.start(record.kafka_port)
            if not self.postgres.daemon.process():
                record.database_port, record.timescale = free_port(record.database_port), binaries.timescale
                self.postgres.start(binaries, record.database_port, record.password)
            self.postgres.prepare(record.database_port, record.password, record.bi_password)
            self.broker.wait(record.kafka_port)
            write_private(self.passfile, f"{LOOPBACK}:{record.database_port}:*:{BI_ROLE}:{record.bi_password}\n")
            record.kafka = f"{LOOPBACK}:{record.kafka_port}"
            record.database_url = postgres.url(record.database_port, postgres.OWNER, record.password)
        settings = build_settings(self.home)
        kafka.wait_for(settings, 60)
        return settings

    def stop_kafka(self) -> None:
        with self._changing() as record:
            self.broker.stop()
            record.kafka = None

    def down(self) -> None:
        """The data stays."""
        if (self.home / STACK_FILE).exists():
            self.stop_kafka()
            with self._changing() as record:
                self.postgres.stop()
                record.database_url = None

    def environment(self) -> dict[str, str]:
        record = self.record
        if not (record.database_url and self.postgres.daemon.process()):
            raise Refusal("the local stack is not running", "Start it with `varledger stack up`", str(self.home))
        return {
            **({"VARLEDGER_KAFKA": record.kafka} if record.kafka else {}),
            "VARLEDGER_DATABASE_URL": record.database_url,
            "VARLEDGER_ARCHIVE": str(self.home / "archive"),
            "VARLEDGER_BI_URL": postgres.url(record.database_port, BI_ROLE, record.bi_password),
        }
