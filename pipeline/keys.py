"""Rows' providers and times as integers, which are several times quicker to search and group than names."""

from collections.abc import Collection

import numpy as np
import polars as pl
from numpy.typing import NDArray

Integers = NDArray[np.int64]
_DENSE_SLOTS = 20_000_000


class Keys:
    """Every method gives row numbers."""

    def __init__(self, rows: pl.DataFrame, time: str = "time") -> None:
        # Polars keeps a name's code only while some series has it.
        self._names = rows["provider"].cast(pl.Categorical)
        self.code: Integers = self._names.to_physical().to_numpy().astype(np.int64)
        self.time: Integers = rows[time].dt.epoch("us").to_numpy()

    def contested(self) -> Integers:
        """The rows that may share their provider and time with another."""
        if self._plainly_distinct():
            return np.empty(0, np.int64)
        # The product wraps around. A collision only sends two more rows down the exact path.
        key = self.time * ((int(self.code.max(initial=0)) + 1) | 1) + self.code
        ordered = np.sort(key)
        twice = ordered[1:][ordered[1:] == ordered[:-1]]
        return where(pl.Series(key).is_in(pl.Series(twice).implode())) if twice.size else twice

    def _plainly_distinct(self) -> bool:
        """Most rows come in order of time, or a provider at a time, and then no sort is needed to tell."""
        later, other = self.time[1:] > self.time[:-1], self.code[1:] != self.code[:-1]
        runs = np.flatnonzero(later) + 1
        if not (self.time[1:] < self.time[:-1]).any():
            codes = int(self.code.max(initial=0)) + 1
            if (slots := (runs.size + 1) * codes) > _DENSE_SLOTS:
                return False
            firsts = np.repeat(np.arange(0, slots, codes), np.diff(runs, prepend=0, append=self.time.size))
            return int(np.count_nonzero(marked(slots, firsts + self.code))) == self.time.size
        if not (later | other).all():
            return False
        names = self.code[np.append(np.flatnonzero(other), -1)]
        return len(np.unique(names)) == len(names)

    def lasts(self, rows: Integers, length: int, shift: int = 0, earliest: int | None = None) -> Integers:
        """Of those rows, the last of each provider in each span of that length. Any before `earliest` are in its."""
        if not rows.size:
            return rows
        time = self.time[rows]
        span = ((time if earliest is None else np.maximum(time, earliest)) - shift) // length
        span -= span.min()
        if span.max() > _DENSE_SLOTS:
            span = np.unique(span, return_inverse=True)[1]
        slot = self.code[rows] * (int(span.max()) + 1) + span
        if slot.max() > _DENSE_SLOTS:
            slot = np.unique(slot, return_inverse=True)[1]
        latest = np.full(int(slot.max()) + 1, np.iinfo(np.int64).min)
        np.maximum.at(latest, slot, time)
        return np.asarray(rows[latest[slot] == time])

    def named(self, wanted: Collection[str], *, invert: bool = False) -> Integers:
        codes = pl.Series(list(wanted), dtype=pl.Categorical).to_physical().to_numpy()
        is_wanted = np.zeros(max(self.code.max(initial=0), codes.max(initial=0)) + 1, np.bool_)
        is_wanted[codes] = True
        return np.flatnonzero((is_wanted != invert)[self.code])

    def last_by(self, instants: "Keys") -> pl.Series:
        """For each instant, its provider's last row at or before it. Empty where there is none."""
        if not self.time.size:
            return pl.repeat(None, instants.time.size, dtype=pl.Int64, eager=True)
        times = pl.Series(instants.time).unique().sort().to_numpy()
        by_time = np.argsort(self.time, kind="stable")  # Quick on rows that are nearly in order.
        slot = self.code[by_time] * (times.size + 1) + np.searchsorted(times, self.time[by_time])
        by_slot = pl.DataFrame({"slot": slot, "row": by_time}).sort("slot", maintain_order=True)
        wanted = instants.code * (times.size + 1) + np.searchsorted(times, instants.time)
        place = np.searchsorted(by_slot["slot"].to_numpy(), wanted, "right") - 1
        row = by_slot["row"].to_numpy()[place]
        return pl.select(pl.when(pl.Series((place >= 0) & (self.code[row] == instants.code))).then(row)).to_series()


def where(flags: pl.Series) -> Integers:
    return np.flatnonzero(flags.fill_null(False).to_numpy())


def marked(count: int, *rows: Integers) -> NDArray[np.bool_]:
    flags = np.zeros(count, np.bool_)
    for some in rows:
        flags[some] = True
    return flags


def chosen(count: int, *rows: Integers) -> Integers:
    """Each of those rows once, in order."""
    return np.flatnonzero(marked(count, *rows))
