"""The clock: up to when the input is complete.

It moves only once everything that the topics held at some moment has been read. So a backlog of any size and
order loads whole, and silence, on one partition or all, still closes windows.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta

from pipeline.period import HOUR, MICROSECOND, ceil

WINDOW = timedelta(minutes=5)
# A reading stamped further ahead than this comes from a wrong clock.
FUTURE_TOLERANCE = timedelta(minutes=5)
MAX_SKEW = timedelta(seconds=60)
_GRACE = timedelta(seconds=30)


@dataclass
class Clock:
    lateness: timedelta
    until: datetime | None = None
    _held_until: datetime | None = None
    _skew: timedelta = timedelta(0)

    def hold(self, now: datetime) -> None:
        """After a start or an outage, and while history pours in, senders get a moment to catch up."""
        self._held_until = now + min(self.lateness, _GRACE)

    def saw_history(self, now: datetime, oldest: datetime, closed_until: datetime | None) -> None:
        if oldest < now - HOUR - self.lateness and (closed_until is None or closed_until < now - HOUR - self.lateness):
            self.hold(now)

    def compare(self, now: datetime, witness: datetime) -> None:
        """The database's clock is the second opinion: closing a window early cannot be undone."""
        self._skew = now - witness

    @property
    def complaint(self) -> str | None:
        if self.until is None and abs(self._skew) > MAX_SKEW:
            return f"this machine's clock and the database's differ by {abs(self._skew).total_seconds():.0f} s"
        return None

    def closable(self, drained_at: datetime) -> datetime | None:
        """The first instant that must stay open, given that all that had arrived by `drained_at` has been read."""
        if self.until:
            return ceil(self.until, WINDOW)
        if self.complaint or (self._held_until and drained_at < self._held_until):
            return None
        return ceil(drained_at - self.lateness + MICROSECOND, WINDOW)

    def latest_plausible(self, now: datetime) -> datetime:
        """A run told to go beyond the present is a simulation, whose later days may be waiting in the topics too."""
        if self.until and self.until > now + FUTURE_TOLERANCE:
            return self.until + timedelta(days=31)
        return now + FUTURE_TOLERANCE
