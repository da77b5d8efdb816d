"""A Parquet file as batches. Of a large file of signals, only the rows that can matter are decoded whole."""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np
import polars as pl

from pipeline.ingest.containers import MAX_WORKBOOK_BYTES, Part
from pipeline.ingest.headers import Header, exponent
from pipeline.ingest.places import NUMBER, ORIGIN
from pipeline.ingest.row_groups import RowGroups
from pipeline.ingest.sifting import Sift, is_typed, sifted
from pipeline.keys import Keys
from pipeline.parallel import side_by_side
from pipeline.row_numbers import Integers, chosen, marked, narrowed
from schemas.errors import Refusal
from schemas.inputs import TELEMETRY, unlabelled
from schemas.tables import Table

BATCH_ROWS = 1_000_000
_LONGEST_SCAN = 100_000
# With more, every page holds one of them.
_MOST_TIMES_SOUGHT = 200
_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)


class ParquetPart:
    def __init__(self, part: Part) -> None:
        self._part = part
        try:
            source = part.path or part.whole(MAX_WORKBOOK_BYTES)
            self._scan = pl.scan_parquet(source, glob=False, hive_partitioning=False)
            self.names: list[str] = self._scan.collect_schema().names()
            self._rows: int = self._scan.select(pl.len()).collect().item()
        except _ERRORS as error:
            raise self._unreadable(error) from None

    def _unreadable(self, error: BaseException) -> Refusal:
        problem = f"not a readable Parquet file ({str(error).splitlines()[0]})"
        return Refusal(problem, "Export it again", self._part.place)

    def batches(self, header: Header, table: Table, sift: Sift | None) -> Iterator[pl.DataFrame]:
        own = self._scan.select(pl.nth(position).alias(name) for name, position in header.found.items())
        firsts = range(0, self._rows, BATCH_ROWS)
        try:
            if sift and len(firsts) > 1 and is_typed(own.collect_schema(), table) and (groups := self._groups()):
                yield from self._large(own, groups, header, table, sift)
                return
            for first in firsts:
                yield self._sifted(own.slice(first, BATCH_ROWS).collect(), first, table, sift)
        except _ERRORS as error:
            raise self._unreadable(error) from None

    def _sifted(self, cells: pl.DataFrame, first: int, table: Table, sift: Sift | None) -> pl.DataFrame:
        kept = sifted(cells, table, sift)
        return self._placed(narrowed(cells, kept), kept + first)

    def _placed(self, cells: pl.DataFrame, rows: Integers) -> pl.DataFrame:
        return cells.with_columns(pl.lit(f"{self._part.place}, row").alias(ORIGIN), pl.Series(NUMBER, rows + 1))

    def _groups(self) -> RowGroups | None:
        """Unless one is too large to hold at once."""
        groups = RowGroups.of(self._part.path) if self._part.path else None
        return groups if groups and groups.sizes and max(groups.sizes) <= 2 * BATCH_ROWS else None

    def _large(
        self, own: pl.LazyFrame, groups: RowGroups, header: Header, table: Table, sift: Sift
    ) -> Iterator[pl.DataFrame]:
        # Cast while it is read, a name is looked up once for each row group and not for each row.
        coded = own.with_columns(pl.col(unlabelled(table).texts).cast(pl.Categorical))
        keys_first = table is TELEMETRY and self._within_bounds(groups, header, table)
        # Codes that rise within a scan show at once that it names nobody twice. Polars gives them out in order.
        first_names = own.select("provider").head(_LONGEST_SCAN).collect().to_series().cast(pl.Categorical)
        # The earliest and the latest reading set the period, and are refused if any time would be.
        outermost = groups.outermost(header.found["time"]) if keys_first else []

        def read(span: range) -> pl.DataFrame:
            rows = coded.slice(span.start, len(span))
            if keys_first:
                cells = rows.select("provider", "time").collect()
                if not any(column.has_nulls() for column in cells):
                    kept = sift(keys := Keys(cells))
                    if not kept.size or any(row in span for row in outermost):
                        kept = chosen(cells.height, kept, keys.scans.extremes())
                    return self._placed(_decoded(kept, keys, rows.drop("provider")), kept + span.start)
            return self._sifted(rows.collect(), span.start, table, sift)

        spans = groups.spans(BATCH_ROWS)
        # A setpoint can be revised by another batch, which is told by keeping them apart. They are few, and are read
        # beside the readings, so one worker will do.
        yield from _joined(side_by_side(read, spans)) if table is TELEMETRY else side_by_side(read, spans, workers=1)
        del first_names  # It has kept the codes in use.

    def _within_bounds(self, groups: RowGroups, header: Header, table: Table) -> bool:
        """By the file's own statistics, so that no value that is left undecoded would have been refused."""
        schema = self._scan.collect_schema()
        if groups.columns != len(self.names) or any(dtype.is_unsigned_integer() for dtype in schema.dtypes()):
            return False
        for column in (column for column in table.columns if column.bounds and column.name in header.found):
            position = header.found[column.name]
            dtype = schema[self.names[position]]
            scale = (dtype.scale if isinstance(dtype, pl.Decimal) else 0) - exponent(
                header.units.get(column.name), column.name, self._part.place
            )
            low, high = (float(Decimal(edge).scaleb(scale)) for edge in column.bounds or ())
            limits = groups.limits(position)
            if not limits or not all(low <= least <= greatest <= high for least, greatest in limits):
                return False
        return True


def _decoded(kept: Integers, keys: Keys, rest: pl.LazyFrame) -> pl.DataFrame:
    """Those rows, whole. Polars skips the values of the rows that a filter on a stored column drops."""
    scans = keys.scans
    if np.count_nonzero(holding := scans.holding(kept)) > _MOST_TIMES_SOUGHT:
        values = rest.collect().filter(marked(keys.rows.height, kept))
    else:
        wanted = scans.moments.filter(holding).implode()
        values = rest.filter(pl.col("time").is_in(wanted)).collect().rechunk()
        if values.height > kept.size:
            values = values[np.searchsorted(scans.rows(scans.moments.is_in(wanted).to_numpy()), kept)]
    return keys.providers.gather(kept).to_frame().hstack(values)


def _joined(pieces: Iterator[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    held: list[pl.DataFrame] = []
    for piece in pieces:
        held.append(piece)
        if sum(map(len, held)) >= BATCH_ROWS // 4:
            yield pl.concat(held, rechunk=True)
            held = []
    if held:
        yield pl.concat(held)
