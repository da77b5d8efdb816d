"""A worker, as its supervisor sees it."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from jobs.run.channel import Order
from jobs.run.log import Log
from jobs.settings import Settings, private_folder

_LOG_BYTES = 20 << 20


class Child:
    def __init__(self, name: str, settings: Settings, log: Log) -> None:
        self.name, self._settings, self._log = name, settings, log
        self.output = private_folder(settings.home / "logs") / f"{name}.log"
        self.process: subprocess.Popen[str] | None = None
        self._listener: threading.Thread | None = None
        self.status: dict[str, Any] = {}
        self.trouble: str | None = None  # Why it is down, until it reports that it works again.
        self.heard_at = self.started_at = self.retry_at = 0.0
        self.restarts = self.failures = 0

    def start(self, order: Order) -> None:
        with suppress(OSError):
            if self.output.stat().st_size > _LOG_BYTES:
                self.output.replace(self.output.with_suffix(".old"))
        reading, writing = os.pipe()
        with self.output.open("ab") as output:
            self.process = subprocess.Popen(
                # With -P, a folder named `jobs` or `pipeline` in the working directory is not imported.
                [sys.executable, "-P", "-m", "jobs.run.worker_main", self.name, str(writing)],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                text=True,
                pass_fds=[writing],
                start_new_session=True,
                umask=0o077 if self._is_local() else -1,
                env={name: value for name, value in os.environ.items() if not _is_secret(name)},
            )
        os.close(writing)
        assert self.process.stdin
        self.status, self.heard_at, self.started_at = {}, time.monotonic(), time.monotonic()
        with suppress(BrokenPipeError):
            self.process.stdin.write(f"{self._settings.with_secrets()}\n{order.model_dump_json()}\n")
            self.process.stdin.flush()
        self._listener = threading.Thread(target=self._listen, args=(os.fdopen(reading),), daemon=True)
        self._listener.start()

    def _is_local(self) -> bool:
        """An archive elsewhere keeps the operator's own permissions, since analysts read it too."""
        return Path(self._settings.archive).is_relative_to(self._settings.home)

    def _listen(self, pipe: IO[str]) -> None:
        with pipe:
            for line in pipe:
                if not line.endswith("\n"):
                    return  # Killed in mid-sentence.
                event, self.heard_at = json.loads(line), time.monotonic()
                if "status" in event:
                    self.status = event["status"]
                else:
                    self._log(event["level"], self.name, event["message"])

    def exit_code(self) -> int | None:
        """Once, when it has ended."""
        if not self.process or self.process.poll() is None:
            return None
        code = self.process.returncode
        self.kill()
        return code

    def ask_to_stop(self) -> None:
        if self.process:
            self.process.terminate()

    def stop(self, patience_s: float) -> None:
        self.ask_to_stop()
        if self.process:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(patience_s)
        self.kill()

    def kill(self) -> None:
        if self.process and self.process.stdin and self._listener:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            with suppress(BrokenPipeError):
                self.process.stdin.close()
            self._listener.join(5)
        self.process = None


def _is_secret(variable: str) -> bool:
    return variable in ("VARLEDGER_DATABASE_URL", "VARLEDGER_BI_URL", "VARLEDGER_KAFKA_PASSWORD")
