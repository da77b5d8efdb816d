"""Dropping early, and cheaply, the rows of a batch that can change no sample and no finding.

These only choose rows. Which of them counts is still decided by `sampling`, `setpoints` and `revisions`.
"""

from collections.abc import Collection

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.period import HOUR, MICROSECOND
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import max_age, trail
from pipeline.setpoints import IS_VALID

Integers = NDArray[np.int64]
_DENSE_SLOTS = 20_000_000


class _Keys:
    """A batch's providers and times as integers."""

    def __init__(self, rows: pl.DataFrame) -> None:
        self.names = rows["provider"].cast(pl.Categorical)
        self.code: Integers = self.names.to_physical().to_numpy().astype(np.int64)
        self.time: Integers = rows["time"].dt.epoch("us").to_numpy()

    def contested(self) -> Integers:
        """The rows that may share their provider and time with another."""
        # The product wraps around. A collision only keeps two more rows.
        key = self.time * ((int(self.code.max()) + 1) | 1) + self.code
        ordered = np.sort(key)
        twice = ordered[1:][ordered[1:] == ordered[:-1]]
        return np.flatnonzero(pl.Series(key).is_in(pl.Series(twice).implode()).to_numpy()) if twice.size else twice

    def lasts(self, rows: Integers, length: int, shift: int = 0) -> Integers:
        """Of those rows, the last of each provider in each span of that length."""
        if not rows.size:
            return rows
        time = self.time[rows]
        span = (time - shift) // length
        span -= span.min()
        slot = self.code[rows] * (int(span.max()) + 1) + span
        if slot.max() > _DENSE_SLOTS:
            slot = np.unique(slot, return_inverse=True)[1]
        latest = np.full(int(slot.max()) + 1, np.iinfo(np.int64).min)
        np.maximum.at(latest, slot, time)
        return np.asarray(rows[latest[slot] == time])

    def named(self, wanted: Collection[str], *, invert: bool = False) -> Integers:
        codes = pl.Series(sorted(wanted), dtype=pl.Categorical).to_physical().to_numpy()
        is_wanted = np.zeros(max(self.code.max(), codes.max(initial=0)) + 1, np.bool_)
        is_wanted[codes] = True
        return np.flatnonzero((is_wanted != invert)[self.code])


def chosen(count: int, *rows: Integers) -> Integers:
    kept = np.zeros(count, np.bool_)
    for some in rows:
        kept[some] = True
    return np.flatnonzero(kept)


def readings_to_keep(rows: pl.DataFrame, rules: Rules, always_registered: Collection[str] = ()) -> Integers:
    """Each window's last reading if it is fresh, the contested ones, and one an hour of any stranger."""
    if rows.is_empty():
        return np.empty(0, np.int64)
    keys, step = _Keys(rows), rules.step // MICROSECOND
    age = keys.time // -step * -step - keys.time
    recent = np.flatnonzero(age <= max(max_age(rules), trail(rules)) // MICROSECOND)
    signs_of_life = keys.lasts(keys.named(always_registered, invert=True), HOUR // MICROSECOND)
    return chosen(rows.height, recent if trail(rules) else keys.lasts(recent, step, 1), keys.contested(), signs_of_life)


def setpoints_to_keep(rows: pl.DataFrame, rules: Rules, in_full: Collection[str]) -> Integers:
    """Each window's last valid setpoint, and every row that is anything more than a plain valid one.

    That is all that matters unless another batch revises one of them. `in_full` are providers to drop nothing of.
    """
    if rows.is_empty() or trail(rules):
        return np.arange(rows.height)
    keys, plain = _Keys(rows), rows.select(IS_VALID & pl.col("notified").is_null()).to_series().to_numpy()
    contested = keys.contested()
    sure = np.array(plain, np.bool_)
    sure[contested] = False
    return chosen(
        rows.height,
        keys.lasts(np.flatnonzero(sure), rules.step // MICROSECOND, 1),
        np.flatnonzero(~sure),
        keys.named(in_full),
    )
