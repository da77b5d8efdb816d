"""Rows' providers and times as integers, which are several times quicker to search and group than names."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.row_numbers import Integers, chosen, marked, where
from pipeline.scans import Scans, SingleRows, scans_of

Names = pl.Series | Sequence[str]
_DENSE_SLOTS = 20_000_000
_LOW_BITS = 32


class Keys:
    """Its searches give row numbers."""

    def __init__(self, rows: pl.DataFrame, time: str = "time") -> None:
        self.rows = rows
        # Polars keeps a name's code only while some series has it.
        self.providers = rows["provider"].cast(pl.Categorical).rechunk()
        self.code = self.providers.to_physical().to_numpy().view(np.int32)
        self._time = rows[time]
        self._codes = int(self.code.max(initial=0)) + 1

    @cached_property
    def time(self) -> Integers:
        return self._time.dt.epoch("us").to_numpy()

    @cached_property
    def scans(self) -> Scans | SingleRows:
        return scans_of(self._time)

    @cached_property
    def _repeated(self) -> NDArray[np.bool_]:
        return self.scans.repeated(self.code)

    @cached_property
    def _listed(self) -> NDArray[np.int32]:
        """The codes of the scans that are not repeated. In regular telemetry those are few."""
        return self.code.take(self.scans.rows(~self._repeated)) if self._repeated.any() else self.code

    @cached_property
    def _present(self) -> NDArray[np.bool_]:
        """For each code, whether any row has it."""
        return marked(self._codes, self._listed)

    def names(self) -> pl.Series:
        """Each provider once."""
        codes = np.flatnonzero(self._present)
        return pl.Series(codes, dtype=pl.UInt32).cat.to(pl.Categorical).cast(pl.String)

    @cached_property
    def _in_order(self) -> bool:
        """Whether it is plain that each provider's times only rise, as in rows by time, or a provider at a time."""
        times = self.scans.times
        by_time = bool((times[1:] > times[:-1]).all())
        if by_time and self.scans.list_alike(self._listed, ~self._repeated, self._codes):
            return True
        if by_time and (slots := times.size * self._codes) <= _DENSE_SLOTS:
            slot = self.scans.of_rows(np.arange(0, slots, self._codes, dtype=np.int32))
            slot += self.code
            return int(np.count_nonzero(marked(slots, slot))) == self.code.size
        earlier, later = self.time[:-1], self.time[1:]
        if (later >= earlier).all():
            ties = np.flatnonzero(later == earlier)
            return not self._sharing(chosen(self.code.size, ties, ties + 1)).size
        other = self.code[1:] != self.code[:-1]
        if np.count_nonzero(other) >= self._codes or not (other | (later > earlier)).all():
            return False
        names = self.code[np.append(np.flatnonzero(other), -1)]
        return len(np.unique(names)) == len(names)

    def contested(self) -> Integers:
        """The rows that may share their provider and time with another."""
        return np.empty(0, np.int64) if self._in_order else self._sharing(np.arange(self.code.size))

    def _sharing(self, rows: Integers) -> Integers:
        # The product wraps around. A collision only sends two more rows down the exact path.
        key = self.time.take(rows) * (self._codes | 1) + self.code.take(rows)
        ordered = np.sort(key)
        twice = ordered[1:][ordered[1:] == ordered[:-1]]
        return rows[where(pl.Series(key).is_in(pl.Series(twice).implode()))] if twice.size else twice

    def timed(self, test: Callable[[Integers], NDArray[np.bool_]]) -> Integers:
        """The rows whose times, in microseconds, pass a test."""
        return self.scans.rows(test(self.scans.times))

    def lasts(self, rows: Integers, length: int, shift: int = 0, earliest: int | None = None) -> Integers:
        """Of those rows, the last of each provider in each span of that length. Any before `earliest` are in its.

        `rows` must rise.
        """
        if not rows.size:
            return rows
        times = self.scans.times
        span = _dense(((times if earliest is None else np.maximum(times, earliest)) - shift) // length)
        if self._in_order:
            rows = self.scans.without_replaced(rows, self._repeated & np.append(span[1:] == span[:-1], False))
        slot = self.scans.of_rows(span * self._codes, rows)
        slot += self.code if rows.size == self.code.size else self.code.take(rows)
        slot = _dense(slot)
        latest = np.full(int(slot.max()) + 1, np.iinfo(np.int64).min)
        if self._in_order:
            np.maximum.at(latest, slot, rows)
            return np.asarray(rows[latest.take(slot) == rows])
        np.maximum.at(latest, slot, time := self.time.take(rows))
        return np.asarray(rows[latest.take(slot) == time])

    def named(self, wanted: Names, *, invert: bool = False) -> Integers:
        codes = pl.Series(wanted, dtype=pl.String).cast(pl.Categorical).to_physical().to_numpy()
        is_wanted = marked(self._codes, codes[codes < self._codes]) != invert
        if not (is_wanted & self._present).any():
            return np.empty(0, np.int64)
        return np.flatnonzero(is_wanted.take(self.code))

    def last_by(self, instants: "Keys", among: Integers | None = None) -> pl.Series:
        """For each instant, its provider's last row at or before it, if any. `among` must rise."""
        rows = np.arange(self.code.size) if among is None else among
        if not rows.size or not instants.time.size:
            return pl.repeat(None, instants.time.size, dtype=pl.Int64, eager=True)
        times, starts, wanted = instants._grid
        if not self._in_order:
            rows = rows[np.argsort(self.time.take(rows), kind="stable")]
        slot = self.scans.of_rows(np.searchsorted(times, self.scans.times)).take(rows)
        slot += starts.take(self.code.take(rows), mode="clip")
        slots = _dense(np.concatenate([slot, wanted]))
        # Slots go by provider and then time. With the slot in the high bits, the last row so far is the greatest.
        last = np.full(int(slots.max()) + 1, -1)
        np.maximum.at(last, slots[: rows.size], slots[: rows.size] << _LOW_BITS | np.arange(rows.size))
        found = np.maximum.accumulate(last, out=last).take(slots[rows.size :])
        row = rows.take(found & (1 << _LOW_BITS) - 1, mode="clip")
        is_own = (found >= 0) & (self.code.take(row) == instants.code)
        return pl.select(pl.when(pl.Series(is_own)).then(pl.Series(row))).to_series()

    @cached_property
    def _grid(self) -> tuple[Integers, Integers, Integers]:
        """The distinct times, each code's first slot, and each row's slot. Absent codes share slots of their own."""
        times = pl.Series(self.time).unique().sort().to_numpy()
        present = marked(self._codes + 1, self.code)
        starts = np.cumsum(present) * present * (times.size + 1)
        return times, starts, starts.take(self.code) + np.searchsorted(times, self.time)


def coded(rows: pl.DataFrame) -> pl.DataFrame:
    """With the names as their codes, so that every `Keys` of these rows, or of some of them, is quick to make."""
    return rows.cast({"provider": pl.Categorical})


def uncoded(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.cast({"provider": pl.String})


def _dense(numbers: Integers) -> Integers:
    """In the same order, and small enough to index an array."""
    least, most = int(numbers.min()), int(numbers.max())
    if most - least > min(_DENSE_SLOTS, 16 * numbers.size + 1024):
        return np.unique(numbers, return_inverse=True)[1]
    return numbers - least if least < 0 or least > numbers.size else numbers
