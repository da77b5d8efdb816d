"""What the rows share: simulated input, a stack, and timing."""

import re
import secrets
import subprocess
import time
from datetime import date
from pathlib import Path
from statistics import median

from jobs.stack.local import Stack
from pipeline.period import day_of, midnight, stamp
from tests.support.commands import COMMAND, varledger
from tests.support.deployments import Deployment

DAY = day_of(midnight(date(2026, 9, 15)))
DESIGN_LOAD = 5_000


class Bench:
    def __init__(self, scratch, data, rounds):
        self.scratch, self.data, self.rounds, self._stack = scratch, data, rounds, None
        self.shared = {}

    def fleet(self, providers, period):
        folder = self.data / f"{providers}-{period.start:%m%d%H}-{period.end:%m%d%H}"
        if not folder.exists():
            varledger("simulate", folder, "--providers", providers, *span(period), "--format", "parquet")
        return folder

    def folder(self):
        return self.scratch / secrets.token_hex(4)

    def deployment(self, **settings):
        if self._stack is None:
            self._stack = Stack(self.scratch / "stack")
            self._stack.up()
        return Deployment(self._stack, self.folder(), **settings)

    def alternate(self, *contenders):
        """The median seconds of each. One that returns a number has timed itself."""
        times = [[] for _ in contenders]
        for _ in range(self.rounds):
            for own, contender in zip(times, contenders, strict=True):
                started = time.perf_counter()
                said = contender()
                own.append(said if isinstance(said, float) else time.perf_counter() - started)
        return [median(own) for own in times]

    def close(self):
        if self._stack:
            self._stack.down()


def span(period):
    return ["--from", stamp(period.start), "--to", stamp(period.end)]


def command(*arguments):
    """Its seconds and peak memory in GB, as a process of its own."""
    started = time.perf_counter()
    process = subprocess.Popen([COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak_kb = 0
    # Not ru_maxrss, which a child inherits from the process that started it.
    while process.poll() is None:
        status = Path(f"/proc/{process.pid}/status").read_text()
        peak_kb = max([peak_kb, *map(int, re.findall(r"VmHWM:\s*(\d+)", status))])
        time.sleep(0.02)
    assert process.returncode == 0, arguments
    return time.perf_counter() - started, peak_kb * 1024 / 1e9


def show(what, figure, unit, bar, goal=None, *, at_most=False, detail=""):
    def meets(target):
        return figure <= target if at_most else figure >= target

    verdict = "goal met" if goal and meets(goal) else "bar met" if meets(bar) else "MISSED"
    targets = f"bar {bar}" + (f", goal {goal}" if goal else "")
    print(f"  {what}: {figure:,.2f} {unit} ({targets}: {verdict}). {detail}", flush=True)
