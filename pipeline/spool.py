"""Frames put aside by local day, beyond a point in a temporary folder, so that long periods need little memory."""

from collections import defaultdict
from datetime import datetime
from itertools import count
from pathlib import Path
from threading import Lock

import polars as pl

from pipeline.period import EARLIEST, day_start

_IN_MEMORY_BYTES, _BRIEF_BYTES = 8 << 20, 400 << 20


class Spool:
    def __init__(self, folder: Path, brief_days: int = 0) -> None:
        """Rows that span no more than `brief_days` are needed whole anyway, and are given more room in memory."""
        self._folder, self._brief_days = folder, brief_days
        self._numbers = count()
        self._adding = Lock()
        self._held = 0
        self._days: set[datetime] = set()
        self._pieces: dict[str, dict[datetime, list[Path | pl.DataFrame]]] = defaultdict(lambda: defaultdict(list))

    def add(self, name: str, rows: pl.DataFrame, when: pl.Expr | None) -> None:
        """Rows without a time all go into one day. Threads may add at once, while none reads."""
        days = by_day(rows, when)
        with self._adding:
            for day, piece in days:
                self._pieces[name][day].append(piece)
                self._held += int(piece.estimated_size())
                self._days |= {day} - {EARLIEST}
            if self._held > (_BRIEF_BYTES if 0 < len(self._days) <= self._brief_days else _IN_MEMORY_BYTES):
                self._spill()

    def _spill(self) -> None:
        for pieces in (pieces for days in self._pieces.values() for pieces in days.values()):
            for place, piece in enumerate(pieces):
                if isinstance(piece, pl.DataFrame):
                    piece.write_ipc(path := self._folder / f"{next(self._numbers)}.arrow", compression="lz4")
                    pieces[place] = path
        self._held = 0

    def days(self, name: str) -> list[datetime]:
        return sorted(self._pieces[name])

    def read(self, name: str, day: datetime) -> list[pl.DataFrame]:
        pieces = self._pieces[name].get(day, [])
        return [pl.read_ipc(piece.read_bytes()) if isinstance(piece, Path) else piece for piece in pieces]


def by_day(rows: pl.DataFrame, when: pl.Expr | None) -> list[tuple[datetime, pl.DataFrame]]:
    """The rows of each local day, with its start."""
    if rows.is_empty() or when is None:
        return [] if rows.is_empty() else [(EARLIEST, rows)]
    first, last = rows.select(day_start(when.min()).alias("first"), day_start(when.max()).alias("last")).row(0)
    if first == last:
        return [(first, rows)]
    pieces = rows.with_columns(_day=day_start(when)).partition_by("_day")
    return sorted(((piece["_day"][0], piece.drop("_day")) for piece in pieces), key=lambda pair: pair[0])
