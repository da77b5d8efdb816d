"""Rows chosen by their numbers."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

Integers = NDArray[np.int64]


def where(flags: pl.Series) -> Integers:
    return flags.arg_true().to_numpy().astype(np.int64)


def marked(count: int, *rows: NDArray[np.integer[Any]]) -> NDArray[np.bool_]:
    flags = np.zeros(count, np.bool_)
    for some in rows:
        flags[some] = True
    return flags


def chosen(count: int, *rows: Integers) -> Integers:
    """Each of those rows once, in order."""
    return np.flatnonzero(marked(count, *rows))


def picked(rows: pl.DataFrame, numbers: pl.Series) -> pl.DataFrame:
    """Those rows. A column without values stays one constant, which later joins and filters need not copy."""
    empty = {own.name: pl.lit(None, own.dtype) for own in rows if own.null_count() == rows.height}
    taken = rows.drop(empty).select(pl.all().gather(numbers)) if len(empty) < rows.width else numbers.to_frame("_")
    return taken.with_columns(**empty).select(rows.columns)


def narrowed(rows: pl.DataFrame, numbers: Integers) -> pl.DataFrame:
    """To those rows, whose numbers rise."""
    return rows if numbers.size == rows.height else rows[numbers]
