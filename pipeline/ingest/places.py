"""Where a row came from, so that a refusal can point at it."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from schemas.errors import Refusal

# The file and the word for its rows, as in "in/meters.csv, line", and the row's number.
ORIGIN, NUMBER = "_origin", "_number"


def place_of(row: Mapping[str, Any], column: str = "", table: str = "") -> str:
    where = f"{row[ORIGIN]} {row[NUMBER]}" if row.get(ORIGIN) else table
    return f"{where}, column {column}" if column else where


def refuse_first(rows: pl.DataFrame, column: str, problem: str, remedy: str, table: str = "") -> None:
    """Refuses the first row, if there is one. `problem` may name its cells in braces."""
    if rows.is_empty():
        return
    row = (rows.sort(ORIGIN, NUMBER) if ORIGIN in rows else rows).row(0, named=True)
    raise Refusal(problem.format_map(row), remedy, place_of(row, column, table))
