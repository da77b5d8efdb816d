"""What a Parquet file's footer says of its row groups."""

from collections.abc import Iterator
from itertools import accumulate
from pathlib import Path
from typing import Any


class RowGroups:
    def __init__(self, metadata: Any) -> None:
        self._groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
        self.columns: int = metadata.num_columns
        self.sizes: list[int] = [group.num_rows for group in self._groups]
        self._starts = [0, *accumulate(self.sizes)]

    @classmethod
    def of(cls, path: Path) -> "RowGroups | None":
        """If Arrow can read them."""
        from pyarrow import ArrowException, parquet

        try:
            return cls(parquet.read_metadata(path))
        except (ArrowException, OSError):
            return None

    def spans(self, rows: int) -> Iterator[range]:
        """The rows of runs of groups, about so many each."""
        first = 0
        for end in self._starts[1:]:
            if end - first >= rows or first < end == self._starts[-1]:
                yield range(first, end)
                first = end

    def limits(self, column: int) -> list[tuple[float, float]] | None:
        """Each group's least and greatest stored number, if all of them state it."""
        stated = [group.column(column).statistics for group in self._groups]
        if not all(own and own.has_min_max for own in stated):
            return None
        return [(_number(own.min_raw), _number(own.max_raw)) for own in stated]

    def outermost(self, column: int) -> list[int]:
        """The first row of each group that may hold the column's least or greatest value."""
        if not (limits := self.limits(column)):
            return self._starts[:-1]
        least, greatest = zip(*limits, strict=True)
        return [self._starts[least.index(min(least))], self._starts[greatest.index(max(greatest))]]


def _number(raw: bytes | float) -> float:
    return int.from_bytes(raw, "big", signed=True) if isinstance(raw, bytes) else raw
