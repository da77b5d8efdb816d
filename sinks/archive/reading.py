"""Reading the archive. Only files that can hold a wanted row are opened, and each is checked against its hash."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import polars as pl

from pipeline.period import ALWAYS, Period
from schemas.archive import stored_schema
from schemas.errors import Refusal
from schemas.tables import Table
from sinks.archive.manifest import Damaged, File, Manifest, State, digest
from sinks.archive.writing import placed_by
from sinks.store import Store, open_store

_ORDER = ["batch", "kafka_partition", "kafka_offset"]
_BYTES_AT_ONCE = 128 << 20


@dataclass(frozen=True)
class View:
    """The archive as it stood once: after a manifest entry, and at an arrival time."""

    batch: int
    as_of: datetime | None = None

    def sees(self) -> pl.Expr:
        seen = pl.col("batch") <= self.batch
        return seen & (pl.col("arrival") <= self.as_of) if self.as_of else seen


class Archive:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.manifest = Manifest(store)
        self._small = lru_cache(maxsize=8)(self._read_whole)

    @classmethod
    def existing(cls, location: str) -> "Archive":
        archive = cls(open_store(location))
        if archive.manifest.state is None:
            raise Refusal("there is no archive here", "Set VARLEDGER_ARCHIVE, or start one with `run`", location)
        return archive

    @property
    def state(self) -> State:
        assert self.manifest.state is not None
        return self.manifest.state

    def now(self) -> View:
        return View(self.manifest.sequence)

    def files(self, table: str, period: Period = ALWAYS, providers: Collection[str] | None = None) -> list[File]:
        return [
            file
            for file in self.manifest.files.values()
            if file.table == table and file.first < period.end and file.last >= period.start
            if providers is None
            or file.providers is None
            or any(file.providers[0] <= name <= file.providers[1] for name in providers)
        ]

    def content(self, file: File) -> bytes:
        place = self.store.url(file.path)
        try:
            data = self.store.read(file.path)
        except FileNotFoundError:
            self.manifest.refresh()
            if file.path not in self.manifest.files:
                raise FileNotFoundError(None, "a compaction has just replaced it; try again", place) from None
            raise Damaged("this archive file is missing", place) from None
        if digest(data) != file.sha256:
            raise Damaged("this archive file is damaged: its hash is not the manifest's", place)
        return data

    def scan(self, files: Iterable[File]) -> Iterator[pl.LazyFrame]:
        """The files, a memory's worth at a time."""
        held: list[bytes] = []
        size = 0

        def opened() -> pl.LazyFrame:
            # An older file lacks the columns that its table has gained since.
            return pl.scan_parquet(held, schema=stored_schema(file.table), missing_columns="insert")

        for file in files:
            held.append(self.content(file))
            if (size := size + file.size) > _BYTES_AT_ONCE:
                yield opened()
                held, size = [], 0
        if held:
            yield opened()

    def read(self, table: str, files: Iterable[File], *conditions: pl.Expr) -> pl.DataFrame:
        pieces = (scan.filter(*conditions or [True]).collect() for scan in self.scan(files))
        return pl.concat([pl.DataFrame(schema=stored_schema(table)), *pieces])

    def batches(
        self, table: str, view: View, period: Period = ALWAYS, providers: Collection[str] | None = None
    ) -> Iterator[pl.DataFrame]:
        wanted = [view.sees()]
        if (when := placed_by(table)) is not None and period != ALWAYS:
            wanted.append(period.holds(when))
        if providers is not None:
            wanted.append(pl.col("provider").is_in(sorted(providers)))
        files = [file for file in self.files(table, period, providers) if file.batches[0] <= view.batch]
        for scan in self.scan(files):
            yield scan.filter(*wanted).collect()

    def rows(
        self, table: str, view: View, period: Period = ALWAYS, providers: Collection[str] | None = None
    ) -> pl.DataFrame:
        return pl.concat([pl.DataFrame(schema=stored_schema(table)), *self.batches(table, view, period, providers)])

    def current(self, table: Table, view: View, period: Period = ALWAYS) -> pl.DataFrame:
        """A reference table's rows in force: for each subject, those of the last message about it."""
        if table.time:
            return in_force(self.rows(table.name, view, period), table)
        return in_force(self._small(table.name, tuple(self.files(table.name))).filter(view.sees()), table)

    def holds_any(self, table: Table, view: View) -> bool:
        files = sorted(self.files(table.name), key=lambda file: file.batches)
        return any(not self.read(table.name, [f], view.sees()).is_empty() for f in files if f.batches[0] <= view.batch)

    def _read_whole(self, table: str, files: tuple[File, ...]) -> pl.DataFrame:
        return self.read(table, files)


def in_force(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    subject = table.key if table.subject is None else table.subject
    message = pl.struct(_ORDER).rle_id()
    rows = rows.sort(_ORDER).with_columns(_message=message)
    last = pl.col("_message").max().over(subject) if subject else pl.col("_message").max()
    return rows.filter(pl.col("_message") == last, ~pl.col("retracted")).drop("_message")
