"""How the supervisor and a worker talk: an order down standard input, JSON lines back up a pipe."""

import json
import threading
import time
from datetime import datetime
from enum import IntEnum
from typing import IO, Literal

from pydantic import BaseModel

Level = Literal["info", "warning", "error"]


class Exit(IntEnum):
    DONE = 0
    FAILED = 1  # A defect, or a job that failed. It is tried again a few times.
    REFUSED = 2  # Trying again cannot help.
    WAITING = 3  # A server or a disk is not available. It is tried again for as long as it takes.
    REBUILD = 4  # Results were lost before they were stored, so they must be calculated again.


class Order(BaseModel):
    deployment: str
    shards: int
    start: datetime | None = None
    until: datetime | None = None
    # For Flink: where its checkpoints go, which one to restore, and where a fresh job starts to read.
    checkpoints: str | None = None
    restore: str | None = None
    offsets: list[int] = []


class ResultsLost(Exception):
    pass


class Outage(Exception):
    """Says what is not available."""


class Channel:
    def __init__(self, pipe: IO[str]) -> None:
        self._pipe = pipe
        self._last: tuple[float, dict[str, object]] = (0.0, {})
        self.stopping = threading.Event()

    def log(self, level: Level, message: str) -> None:
        self._write({"level": level, "message": message})

    def report(self, **status: object) -> None:
        """Sent when it changes, and once a second as a sign of life. `waiting` says what holds the worker up."""
        if status != self._last[1] or time.monotonic() - self._last[0] > 1:
            self._last = (time.monotonic(), status)
            self._write({"status": status})

    def _write(self, event: dict[str, object]) -> None:
        self._pipe.write(json.dumps(event, default=datetime.isoformat) + "\n")
        self._pipe.flush()
