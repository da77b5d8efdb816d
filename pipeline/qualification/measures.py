"""§6.2: how Q answered one change of setpoint. Times are seconds from the change, and Q is in kvar."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pipeline.exact import MILLION
from pipeline.row_numbers import Integers

Floats = NDArray[np.float64]
# The steady value is the mean of this much of a step's end.
_TAIL_SHARE, _TAIL_S = 0.1, 60


@dataclass(frozen=True)
class Response:
    seconds: Floats
    q: Integers
    before: int

    @cached_property
    def tail(self) -> NDArray[np.bool_]:
        end = float(self.seconds[-1])
        return self.seconds >= end - min(_TAIL_SHARE * end, _TAIL_S)

    @cached_property
    def steady(self) -> int:
        return round(float(self.q[self.tail].mean()))

    def response_time(self, target: int, share: int) -> float | None:
        """Note 10: until it has first made 90 % of the change."""
        change = target - self.before
        reached = np.flatnonzero((self.q - self.before) * np.sign(change) * MILLION >= share * abs(change))
        return float(self.seconds[reached[0]]) if reached.size else None

    def settling_time(self, share: int) -> float | None:
        """Note 11: until it stays within 5 % of the steady value; or of the change, which is more near zero."""
        band = share * max(abs(self.steady), abs(self.steady - self.before))
        outside = np.flatnonzero(np.abs(self.q - self.steady) * MILLION > band)
        first = int(outside[-1]) + 1 if outside.size else 0
        # An oscillation can cross the band just as the readings end.
        return None if self.tail[outside].any() else float(self.seconds[first])

    def peak(self) -> float | None:
        """The furthest that it went, as a share of the change that it ended with."""
        change = self.steady - self.before
        return float(((self.q - self.before) / change).max()) if change else None

    def bump(self) -> int:
        """How far it left the range between its old and new values, either way."""
        low, high = sorted((self.before, self.steady))
        return max(0, low - int(self.q.min()), int(self.q.max()) - high)


@dataclass(frozen=True)
class Ramp:
    per_minute: float  # From 10 % to 90 % of the change.
    straight: bool


def ramp(seconds: Floats, followed: Floats, before: float, steady: float) -> Ramp | None:
    """Of the setpoint that the plant was in effect following. A lag is halfway much sooner than a ramp."""
    if steady == before:
        return None
    progress = np.maximum.accumulate(np.append(0, (followed - before) / (steady - before)))
    times = np.append(0, seconds)

    def crossing(level: float) -> float:
        at = min(int(np.searchsorted(progress, level)), progress.size - 1)
        return float(np.interp(level, progress[at - 1 : at + 1], times[at - 1 : at + 1]))

    low, middle, high = map(crossing, (0.1, 0.5, 0.9))
    if high <= low:
        return None
    minutes = (high - low) / 0.8 / 60
    return Ramp(abs(steady - before) / minutes, abs(middle - (low + high) / 2) <= 0.1 * (high - low))
