"""Runs of rows that share a time, as a control centre's scans do. What follows from a time is worked out once a run."""

from typing import Any, TypeVar

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipeline.row_numbers import Integers

_Value = TypeVar("_Value", bound=np.integer[Any])


class Scans:
    def __init__(self, time: pl.Series) -> None:
        lengths, times = time.rle().struct.unnest()
        self.times: Integers = times.dt.epoch("us").to_numpy()
        self._edges = np.concatenate([[0], np.cumsum(lengths.to_numpy(), dtype=np.int64)])

    def of_rows(self, values: NDArray[_Value], rows: Integers | None = None) -> NDArray[_Value]:
        """From a value for each scan to one for each row, or for each of some rising rows."""
        return np.repeat(values, np.diff(self._edges if rows is None else np.searchsorted(rows, self._edges)))

    def list_alike(self, code: NDArray[np.int32], codes: int) -> bool:
        """Whether every scan lists its codes in rising order, or in that of the longest one: none twice."""
        if self._rise(code):
            return True
        longest = int(np.diff(self._edges).argmax())
        order = code[self._edges[longest] : self._edges[longest + 1]]
        places = np.zeros(codes, np.int32)
        places[order] = np.arange(order.size)
        return self._rise(places.take(code))

    def _rise(self, numbers: NDArray[np.int32]) -> bool:
        rises = numbers[1:] > numbers[:-1]
        rises[self._edges[1:-1] - 1] = True
        return bool(rises.all())

    def extremes(self) -> Integers:
        """The first row with the earliest time, and with the latest."""
        return self._edges[[self.times.argmin(), self.times.argmax()]]

    def rows(self, wanted: NDArray[np.bool_]) -> Integers:
        """The rows of the wanted scans."""
        firsts, ends = self._edges[:-1][wanted], self._edges[1:][wanted]
        rows = np.repeat(ends - np.cumsum(ends - firsts), ends - firsts)
        rows += np.arange(rows.size)
        return rows
