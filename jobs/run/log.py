"""The pipeline's log, on standard error: JSON lines for machines, and plain text on a terminal."""

import json
import sys
from datetime import UTC, datetime

from jobs import console
from jobs.run.channel import Level
from pipeline.period import stamp

_STYLES = {"info": "dim", "warning": "yellow", "error": "red"}


class Log:
    def __init__(self, log_format: str) -> None:
        self._json = log_format == "json" or (log_format == "auto" and not sys.stderr.isatty())

    def __call__(self, level: Level, component: str, message: str) -> None:
        now = datetime.now(UTC)
        if self._json:
            event = {"time": stamp(now), "level": level, "component": component, "message": message}
            sys.stderr.write(json.dumps(event, ensure_ascii=False) + "\n")
        else:
            console.err.print(f"{now.astimezone():%H:%M:%S} {component}: {message}", style=_STYLES[level])
