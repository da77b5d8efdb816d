"""Spans of time. Everything is UTC inside; days and months are local: Madrid's, unless a rulebook says otherwise."""

from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import polars as pl

from schemas.errors import Refusal
from schemas.tables import UTC_TIME

ZONE_NAME = "Europe/Madrid"
# A command works under one rulebook, and every date that it reads or writes is in that rulebook's zone.
_ZONE = ContextVar("zone", default=ZONE_NAME)
HOUR = timedelta(hours=1)
MICROSECOND = timedelta(microseconds=1)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Times outside these years are a wrong unit or a slip of the keyboard.
EARLIEST = datetime(1990, 1, 1, tzinfo=UTC)
LATEST = datetime(2200, 1, 1, tzinfo=UTC)


def zone() -> ZoneInfo:
    return ZoneInfo(_ZONE.get())


def use_zone(name: str) -> None:
    _ZONE.set(name)


def city() -> str:
    return _ZONE.get().rpartition("/")[2].replace("_", " ")


@dataclass(frozen=True, order=True)
class Period:
    """From `start`, up to but not including `end`."""

    start: datetime
    end: datetime

    def __bool__(self) -> bool:
        return self.start < self.end

    def __and__(self, other: "Period") -> "Period":
        return Period(max(self.start, other.start), min(self.end, other.end))

    def __str__(self) -> str:
        return f"{stamp(self.start)} to {stamp(self.end)}"

    def holds(self, column: str | pl.Expr) -> pl.Expr:
        when = pl.col(column) if isinstance(column, str) else column
        return when.is_between(self.start, self.end, closed="left")

    def every(self, step: timedelta, name: str) -> pl.DataFrame:
        times = pl.datetime_range(self.start, self.end, step, closed="left", time_unit="us", eager=True)
        return times.cast(UTC_TIME).alias(name).to_frame()

    def hours(self) -> pl.DataFrame:
        return self.every(HOUR, "hour")

    def days(self) -> Iterator["Period"]:
        """Its parts in each local day."""
        start = self.start
        while start < self.end:
            piece = day_of(start) & self
            yield piece
            start = piece.end

    def months(self) -> Iterator["Period"]:
        """Its parts in each local month."""
        start = self.start
        while start < self.end:
            piece = month_of(start) & self
            yield piece
            start = piece.end


ALWAYS = Period(EARLIEST, LATEST)


def midnight(day: date) -> datetime:
    return datetime.combine(day, time(), zone()).astimezone(UTC)


def day_of(moment: datetime) -> Period:
    day = moment.astimezone(zone()).date()
    return Period(midnight(day), midnight(day + timedelta(days=1)))


def whole_days(period: Period) -> Period:
    return Period(day_of(period.start).start, day_of(period.end - MICROSECOND).end)


def month_of(moment: datetime) -> Period:
    first = moment.astimezone(zone()).date().replace(day=1)
    return Period(midnight(first), midnight((first + timedelta(days=31)).replace(day=1)))


def floor(moment: datetime, step: timedelta = HOUR) -> datetime:
    return moment - (moment - EPOCH) % step


def ceil(moment: datetime, step: timedelta = HOUR) -> datetime:
    return moment + (EPOCH - moment) % step


def micros(moment: datetime) -> int:
    return (moment - EPOCH) // MICROSECOND


def from_micros(count: int) -> datetime:
    return EPOCH + count * MICROSECOND


def stamp(moment: datetime) -> str:
    return moment.astimezone(UTC).isoformat().replace("+00:00", "Z")


def stamped(when: pl.Expr) -> pl.Expr:
    return when.dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ")


def local(when: pl.Expr) -> pl.Expr:
    return when.dt.convert_time_zone(_ZONE.get())


def day_start(when: pl.Expr) -> pl.Expr:
    return local(when).dt.truncate("1d").dt.convert_time_zone("UTC")


def parse_moment(value: str | date, place: str, *, end: bool = False) -> datetime:
    """A time, or a local date: its start, or with `end` the start of the next day."""
    if isinstance(value, str):
        try:
            value = date.fromisoformat(value) if len(value) <= 10 else datetime.fromisoformat(value)
        except ValueError:
            raise Refusal(
                f"{value!r} is not a date or a time", "Write 2026-09-15 or 2026-09-15T10:00:00Z", place
            ) from None
    if not EARLIEST.year <= value.year < LATEST.year:
        raise Refusal(f"the year {value.year} is out of range", "Use a year from 1990 to 2199", place)
    if not isinstance(value, datetime):
        return midnight(value + timedelta(days=end))
    if value.tzinfo is None:
        value = value.replace(tzinfo=zone())
        if value.utcoffset() != value.replace(fold=1).utcoffset():
            raise Refusal(
                f"the clock change repeats or skips the local time {value:%Y-%m-%d %H:%M}",
                "Add its offset, +01:00 or +02:00",
                place,
            )
    return value.astimezone(UTC)


def parse_hour(value: str | date, place: str, *, end: bool = False) -> datetime:
    moment = parse_moment(value, place, end=end)
    if moment != floor(moment):
        raise Refusal(f"{value} is not the start of an hour", "Give a whole hour or a date", place)
    return moment
