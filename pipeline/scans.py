"""Runs of rows that share a time, as a control centre's scans do. What follows from a time is worked out once a run."""

from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.row_numbers import Integers, marked, ranges

_Value = TypeVar("_Value", bound=np.integer[Any])
_STRETCHES = 32
_GLANCE = 4096


class Scans:
    def __init__(self, time: pl.Series) -> None:
        lengths, self.moments = time.rle().struct.unnest()
        self.times: Integers = self.moments.dt.epoch("us").to_numpy()
        self._lengths = lengths.to_numpy().astype(np.int64)
        self._edges = np.concatenate([[0], np.cumsum(self._lengths)])

    def of_rows(self, values: NDArray[_Value], rows: Integers | None = None) -> NDArray[_Value]:
        """From a value for each scan to one for each row, or for each of some rising rows."""
        return np.repeat(values, self._lengths if rows is None else self._counts(rows))

    def _counts(self, rows: Integers) -> Integers:
        return np.diff(np.searchsorted(rows, self._edges))

    def holding(self, rows: Integers) -> NDArray[np.bool_]:
        """The scans that have any of those rising rows."""
        return self._counts(rows) > 0

    def repeated(self, code: NDArray[np.int32]) -> NDArray[np.bool_]:
        """Scans whose codes the next one lists again. Only the largest stretches of equally long scans are searched."""
        found = np.zeros(self.times.size, np.bool_)
        bounds = np.flatnonzero(np.diff(self._lengths, prepend=0, append=0))
        for stretch in np.argsort(np.diff(self._edges[bounds]))[-_STRETCHES:]:
            first, end = bounds[stretch : stretch + 2]
            lists = code[self._edges[first] : self._edges[end]].reshape(end - first, -1)
            found[first : end - 1] = (lists[1:] == lists[:-1]).all(axis=1)
        return found

    def without_replaced(self, rows: Integers, replaceable: NDArray[np.bool_]) -> Integers:
        """Those rising rows, less the ones in a replaceable scan whose next scan is among them whole."""
        places = np.searchsorted(rows, self._edges)
        stays = ~replaceable
        stays[:-1] |= np.diff(places[1:]) < self._lengths[1:]
        return rows if stays.all() else rows.take(ranges(places[:-1][stays], places[1:][stays]))

    def list_alike(self, listed: NDArray[np.int32], among: NDArray[np.bool_], codes: int) -> bool:
        """Whether each of some scans lists its codes in rising order, or in that of the longest one: none twice."""
        ends = np.cumsum(lengths := self._lengths[among])
        if _rise(listed, ends):
            return True
        longest = int(lengths.argmax())
        places = np.zeros(codes, np.int32)
        places[listed[ends[longest] - lengths[longest] : ends[longest]]] = np.arange(lengths[longest])
        return _rise(places.take(listed), ends)

    def extremes(self) -> Integers:
        """The first row with the earliest time, and with the latest."""
        return self._edges[[self.times.argmin(), self.times.argmax()]]

    def rows(self, wanted: NDArray[np.bool_]) -> Integers:
        """The rows of the wanted scans."""
        return ranges(self._edges[:-1][wanted], self._edges[1:][wanted])


class SingleRows:
    """The same for rows that mostly have a time of their own: each is taken as a scan."""

    def __init__(self, time: pl.Series) -> None:
        self.moments = time
        self.times: Integers = time.dt.epoch("us").to_numpy()

    def of_rows(self, values: NDArray[_Value], rows: Integers | None = None) -> NDArray[_Value]:
        return values.copy() if rows is None else values.take(rows)

    def holding(self, rows: Integers) -> NDArray[np.bool_]:
        return marked(self.times.size, rows)

    def repeated(self, code: NDArray[np.int32]) -> NDArray[np.bool_]:
        return np.zeros(self.times.size, np.bool_)

    def without_replaced(self, rows: Integers, replaceable: NDArray[np.bool_]) -> Integers:
        return rows

    def list_alike(self, listed: NDArray[np.int32], among: NDArray[np.bool_], codes: int) -> bool:
        return True

    def extremes(self) -> Integers:
        return np.array([self.times.argmin(), self.times.argmax()])

    def rows(self, wanted: NDArray[np.bool_]) -> Integers:
        return np.flatnonzero(wanted)


def scans_of(time: pl.Series) -> Scans | SingleRows:
    """Whichever is quicker, by the look of the first rows. Both give the same answers."""
    first = time.head(_GLANCE).to_physical().to_numpy()
    return SingleRows(time) if 2 * np.count_nonzero(first[1:] != first[:-1]) > first.size else Scans(time)


def _rise(numbers: NDArray[np.int32], ends: Integers) -> bool:
    rises = numbers[1:] > numbers[:-1]
    rises[ends[:-1] - 1] = True
    return bool(rises.all())
