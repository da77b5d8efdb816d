"""A background server, known by its process id and start time so that no other process is ever signalled."""

import os
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from jobs.settings import write_private
from schemas.errors import Refusal

LOOPBACK = "127.0.0.1"


def free_port(preferred: int = 0) -> int:
    """The same port as last time, if it is still free, so that clients find the server again."""
    for port in (preferred, 0):
        with socket.socket() as probe, suppress(OSError):
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((LOOPBACK, port))
            return int(probe.getsockname()[1])
    raise Refusal("there is no free port on loopback", "Close some programs")


def _started(process: psutil.Process) -> tuple[float, float]:
    """By the clock, and since boot. Setting the clock changes the first on Linux."""
    return process.create_time(), process.create_time() - psutil.boot_time()


class Daemon:
    def __init__(self, home: Path, name: str) -> None:
        self.name, self.log, self._record = name, home / f"{name}.log", home / f"{name}.pid"

    def process(self) -> psutil.Process | None:
        with suppress(FileNotFoundError, psutil.Error, ValueError):
            pid, *marks = self._record.read_text().split()
            process = psutil.Process(int(pid))
            same = any(abs(float(mark) - now) < 2 for mark, now in zip(marks, _started(process), strict=False))
            if same and process.status() != psutil.STATUS_ZOMBIE:
                return process
        return None

    def start(self, command: Sequence[str | Path]) -> None:
        self.log.touch(mode=0o600)
        with self.log.open("ab") as log:
            child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd="/",
                start_new_session=True,
                umask=0o077,
                env={**os.environ, "LC_ALL": "C"},
            )
        write_private(self._record, "{} {} {}\n".format(child.pid, *_started(psutil.Process(child.pid))))
        # If it dies while this process lives, it must not linger as a zombie that holds its lock file.
        threading.Thread(target=child.wait, daemon=True).start()

    def wait_until(self, ready: Callable[[], bool], seconds: float = 120) -> None:
        deadline = time.monotonic() + seconds
        while not ready():
            if not self.process() or time.monotonic() > deadline:
                last = self.log.read_text(errors="replace").strip().splitlines()[-1:]
                raise Refusal(f"{self.name} did not start: {''.join(last)[:300]}", f"See {self.log}")
            time.sleep(0.2)

    def stop(self, polite: signal.Signals) -> None:
        for request, seconds in ((polite, 45), (signal.SIGKILL, 10)):
            if process := self.process():
                with suppress(psutil.NoSuchProcess):
                    process.send_signal(request)
            deadline = time.monotonic() + seconds
            while self.process() and time.monotonic() < deadline:
                time.sleep(0.1)
        self._record.unlink(missing_ok=True)
