"""Rows chosen by their numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Integers = NDArray[np.int64]
# Under one row in so many, sorting their numbers is quicker than marking them.
_FEW = 16


def where(flags: pl.Series) -> Integers:
    return flags.arg_true().to_numpy().astype(np.int64)


def marked(count: int, *rows: NDArray[np.integer[Any]]) -> NDArray[np.bool_]:
    flags = np.zeros(count, np.bool_)
    for some in rows:
        flags[some] = True
    return flags


def chosen(count: int, *rows: Integers) -> Integers:
    """Each of those rows once, in order."""
    if sum(some.size for some in rows) * _FEW > count:
        return np.flatnonzero(marked(count, *rows))
    every = np.sort(np.concatenate(rows), kind="stable")
    return np.asarray(every[np.diff(every, prepend=-1) > 0])


def ranges(firsts: Integers, ends: Integers) -> Integers:
    """The rows from each first to its end, one range after another."""
    rows = np.repeat(ends - np.cumsum(ends - firsts), ends - firsts)
    rows += np.arange(rows.size)
    return rows


def picked(rows: pl.DataFrame, numbers: pl.Series) -> pl.DataFrame:
    """Those rows. A column without values stays one constant, which later joins and filters need not copy."""
    empty = {own.name: pl.lit(None, own.dtype) for own in rows if own.null_count() == rows.height}
    numbers = numbers.cast(pl.UInt32)
    taken = rows.drop(empty).select(pl.all().gather(numbers)) if len(empty) < rows.width else numbers.to_frame("_")
    return taken.with_columns(**empty).select(rows.columns)


def narrowed(rows: pl.DataFrame, numbers: Integers) -> pl.DataFrame:
    """To those rows, whose numbers rise."""
    return rows if numbers.size == rows.height else rows[numbers]


def in_order(rows: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Sorted, and not copied if they already were."""
    order = rows.select(pl.arg_sort_by(key, maintain_order=True)).to_series()
    return rows if order.is_sorted() else picked(rows, order)
