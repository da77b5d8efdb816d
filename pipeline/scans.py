"""Runs of rows that share a time, as a control centre's scans do. What follows from a time is worked out once a run."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
_Value = TypeVar("_Value", bound=np.integer[Any])


class Scans:
    def __init__(self, time: Integers) -> None:
        changes = np.flatnonzero(time[1:] != time[:-1]) + 1
        self._edges = np.concatenate([[0], changes, [time.size]]) if time.size else np.zeros(1, np.int64)
        self.times: Integers = time.take(self._edges[:-1])

    def of_rows(self, values: NDArray[_Value], rows: Integers | None = None) -> NDArray[_Value]:
        """From a value for each scan to one for each row, or for each of some rising rows."""
        return np.repeat(values, np.diff(self._edges if rows is None else np.searchsorted(rows, self._edges)))

    def list_alike(self, code: NDArray[np.int32], codes: int) -> bool:
        """Whether every scan lists its codes in the order of the longest one, and so none of them twice."""
        if not code.size:
            return True
        longest = int(np.diff(self._edges).argmax())
        order = code[self._edges[longest] : self._edges[longest + 1]]
        places = np.zeros(codes, np.int32)
        places[order] = np.arange(order.size)
        place = places.take(code, mode="wrap")  # Spares checking the bounds.
        rises = place[1:] > place[:-1]
        rises[self._edges[1:-1] - 1] = True
        return bool(rises.all())

    def rows(self, wanted: NDArray[np.bool_]) -> Integers:
        """The rows of the wanted scans."""
        firsts, ends = self._edges[:-1][wanted], self._edges[1:][wanted]
        rows = np.repeat(ends - np.cumsum(ends - firsts), ends - firsts)
        rows += np.arange(rows.size)
        return rows
