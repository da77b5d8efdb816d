"""Rows' providers and times as integers, which are several times quicker to search and group than names."""

from collections.abc import Callable, Collection
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.row_numbers import Integers, marked, where
from pipeline.scans import Scans

_DENSE_SLOTS = 20_000_000


class Keys:
    """Every method gives row numbers."""

    def __init__(self, rows: pl.DataFrame, time: str = "time") -> None:
        # Polars keeps a name's code only while some series has it.
        self._names = rows["provider"].cast(pl.Categorical)
        self.code = self._names.to_physical().to_numpy().view(np.int32)
        self._time = rows[time]
        self._codes = int(self.code.max(initial=0)) + 1

    @cached_property
    def time(self) -> Integers:
        return self._time.dt.epoch("us").to_numpy()

    @cached_property
    def _scans(self) -> Scans:
        return Scans(self._time)

    @cached_property
    def _in_order(self) -> bool:
        """Whether it is plain that each provider's times only rise, as in rows by time, or a provider at a time."""
        times = self._scans.times
        by_time = bool((times[1:] > times[:-1]).all())
        if by_time and self._scans.list_alike(self.code, self._codes):
            return True
        if by_time and (slots := times.size * self._codes) <= _DENSE_SLOTS:
            slot = self._scans.of_rows(np.arange(0, slots, self._codes, dtype=np.int32))
            slot += self.code
            return int(np.count_nonzero(marked(slots, slot))) == self.code.size
        other = self.code[1:] != self.code[:-1]
        if not (other | (self.time[1:] > self.time[:-1])).all():
            return False
        names = self.code[np.append(np.flatnonzero(other), -1)]
        return len(np.unique(names)) == len(names)

    def contested(self) -> Integers:
        """The rows that may share their provider and time with another."""
        if self._in_order:
            return np.empty(0, np.int64)
        # The product wraps around. A collision only sends two more rows down the exact path.
        key = self.time * (self._codes | 1) + self.code
        ordered = np.sort(key)
        twice = ordered[1:][ordered[1:] == ordered[:-1]]
        return where(pl.Series(key).is_in(pl.Series(twice).implode())) if twice.size else twice

    def timed(self, test: Callable[[Integers], NDArray[np.bool_]]) -> Integers:
        """The rows whose times, in microseconds, pass a test."""
        return self._scans.rows(test(self._scans.times))

    def lasts(self, rows: Integers, length: int, shift: int = 0, earliest: int | None = None) -> Integers:
        """Of those rows, the last of each provider in each span of that length. Any before `earliest` are in its.

        `rows` must rise.
        """
        if not rows.size:
            return rows
        times, every = self._scans.times, rows.size == self.code.size
        span = _dense(((times if earliest is None else np.maximum(times, earliest)) - shift) // length)
        slot = self._scans.of_rows(span * self._codes, rows)
        slot += self.code if every else self.code.take(rows)
        slot = _dense(slot)
        latest = np.full(int(slot.max()) + 1, np.iinfo(np.int64).min)
        if self._in_order:
            np.maximum.at(latest, slot, rows)
            return np.sort(latest[latest >= 0])
        np.maximum.at(latest, slot, time := self.time.take(rows))
        return np.asarray(rows[latest.take(slot) == time])

    def named(self, wanted: Collection[str], *, invert: bool = False) -> Integers:
        codes = pl.Series(list(wanted), dtype=pl.Categorical).to_physical().to_numpy()
        is_wanted = marked(self._codes, codes[codes < self._codes]) != invert
        if not is_wanted[self.code.min(initial=self._codes) :].any():
            return np.empty(0, np.int64)
        return np.flatnonzero(is_wanted.take(self.code))

    def last_by(self, instants: "Keys", among: Integers | None = None) -> pl.Series:
        """For each instant, its provider's last row at or before it, if any. `among` must rise."""
        rows = np.arange(self.code.size) if among is None else among
        if not rows.size or not instants.time.size:
            return pl.repeat(None, instants.time.size, dtype=pl.Int64, eager=True)
        times, wanted = instants._grid
        if not self._in_order:
            rows = rows[np.argsort(self.time.take(rows), kind="stable")]
        slot = self._scans.of_rows(np.searchsorted(times, self._scans.times)).take(rows)
        slot += self.code.take(rows) * np.int64(times.size + 1)
        slots = _dense(np.concatenate([slot, wanted]))
        # Slots go by provider and then time, and so does slot × rows + place: the last one so far is the greatest.
        last = np.full(int(slots.max()) + 1, -1)
        np.maximum.at(last, slots[: rows.size], slots[: rows.size] * rows.size + np.arange(rows.size))
        found = np.maximum.accumulate(last).take(slots[rows.size :])
        row = rows.take(found - found // rows.size * rows.size)
        return pl.Series(row).scatter(np.flatnonzero((found < 0) | (self.code.take(row) != instants.code)), None)

    @cached_property
    def _grid(self) -> tuple[Integers, Integers]:
        """The distinct times, and each row's slot among those of all providers."""
        times = pl.Series(self.time).unique().sort().to_numpy()
        return times, self.code * np.int64(times.size + 1) + np.searchsorted(times, self.time)


def _dense(numbers: Integers) -> Integers:
    """In the same order, and small enough to index an array."""
    least, most = int(numbers.min()), int(numbers.max())
    if most - least > min(_DENSE_SLOTS, 16 * numbers.size + 1024):
        return np.unique(numbers, return_inverse=True)[1]
    return numbers - least if least < 0 or least > numbers.size else numbers
