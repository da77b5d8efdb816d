"""One file's time columns: its date order, its labels, and the hour that the autumn repeats."""

from collections.abc import Callable, Iterator

import polars as pl

from pipeline.ingest import cells, times
from pipeline.ingest.headers import DATE, SEASON
from pipeline.ingest.mapping import Layout
from pipeline.ingest.readers import Cells
from pipeline.period import HOUR
from schemas.errors import Refusal
from schemas.tables import UTC_TIME, Column, Kind, Table

_SEASONS = {
    "1": True,
    "v": True,
    "verano": True,
    "summer": True,
    "true": True,
    "0": False,
    "i": False,
    "invierno": False,
    "winter": False,
    "false": False,
}
TIME_KINDS = (Kind.TIME, Kind.HOUR, Kind.END)


class TimeColumns:
    def __init__(self, given: Cells, table: Table, layout: Layout, place: Callable[[int, Column], str]) -> None:
        self.table, self.layout, self._place, self.raw = table, layout, place, pl.DataFrame()
        self.is_text_file = given.delimiter is not None
        self.hour_ending = layout.labels == "end" or given.header.hour_ending
        self.day_first_doubt: str | None = None
        self.day_first_proven = False

    def doubt(self) -> str | None:
        """Once the whole file is read."""
        if self.day_first_doubt and not self.day_first_proven:
            return f"{self.day_first_doubt} is read with the day first; `date_order` in mapping.toml settles it"
        return None

    def _spellings(self, column: Column, given: pl.Series, raw: pl.DataFrame) -> tuple[pl.Series, pl.DataFrame]:
        text = cells.text(given)
        if DATE in raw and column.name in ("time", "hour"):
            # A workbook's date cell has a midnight, and its time cell a day long ago.
            date = cells.text(raw[DATE]).str.replace(r"[ T]00:00:00(\.0*)?$", "")
            clock = text.str.replace(r"^1899-12-3[01][ T]", "")
            text = (date + " " + clock).zip_with(~clock.str.contains(r"^\d+[-/.]\w+[-/.]").fill_null(False), text)
        return text, times.spellings(text.drop_nulls().unique(), self.layout)

    def touches_repeated_hour(self, raw: pl.DataFrame) -> bool:
        for column in (column for column in self.table.columns if column.kind in TIME_KINDS and column.name in raw):
            given = raw[column.name]
            if isinstance(given.dtype, pl.Datetime):
                clocks = given.clear() if given.dtype.time_zone else given.unique()
            elif given.cast(pl.String).str.ends_with("Z").all():
                continue
            else:
                clocks = self._spellings(column, given, raw)[1].filter(pl.col("offset").is_null())["clock"]
            early, late = (times.in_utc(pl.first(), self.layout.time_zone, which) for which in ("earliest", "latest"))
            if not clocks.is_empty() and clocks.to_frame().select((early != late).any()).item():
                return True
        return False

    def read(self, column: Column, given: pl.Series, raw: pl.DataFrame, others: dict[str, pl.Series]) -> pl.Series:
        """`others` are the row's columns that are not times."""
        self.raw = raw
        if isinstance(given.dtype, pl.Datetime) and given.dtype.time_zone:
            moments = given.dt.cast_time_unit("us").dt.convert_time_zone("UTC")
        elif isinstance(given.dtype, pl.Datetime):
            clock = given.dt.cast_time_unit("us").to_frame("clock")
            moments = self._placed(
                column, self._both_ways(clock.with_columns(offset=pl.lit(None, pl.Duration("us")))), others
            )
        else:
            text, spelled = self._spellings(column, given, self.raw)
            self._check_spellings(column, text, spelled)
            if column.kind is Kind.END:
                # A workbook stores a date as its midnight.
                whole_day = pl.col("date_only") | (pl.col("text").str.ends_with(" 00:00:00") & (not self.is_text_file))
                spelled = spelled.with_columns(pl.col("clock") + whole_day.cast(pl.Int64) * (24 * HOUR))
            ways = text.to_frame("text").join(
                self._both_ways(spelled).select("text", "early", "late"), on="text", how="left", maintain_order="left"
            )
            moments = self._placed(column, ways, others)
        return moments - HOUR if self.hour_ending and column.name == "hour" else moments

    def _both_ways(self, clocks: pl.DataFrame) -> pl.DataFrame:
        fixed = (pl.col("clock") - pl.col("offset")).dt.replace_time_zone("UTC")
        local = {
            name: times.in_utc(pl.col("clock"), self.layout.time_zone, which)
            for name, which in (("early", "earliest"), ("late", "latest"))
        }
        return clocks.with_columns(
            **{name: pl.coalesce(fixed, moment).cast(UTC_TIME) for name, moment in local.items()}
        )

    def _placed(self, column: Column, ways: pl.DataFrame, others: dict[str, pl.Series]) -> pl.Series:
        repeated = ways["early"].ne_missing(ways["late"])
        if not repeated.any():
            return ways["early"]
        if SEASON in self.raw:
            summer = cells.translated(
                cells.text(self.raw[SEASON]).replace(self.layout.source(SEASON).values), _SEASONS, pl.Boolean()
            )
            moments = pl.select(
                pl.when(summer | ~repeated).then(ways["early"]).when(~summer).then(ways["late"])
            ).to_series()
        else:
            series = [others[name] for name in self.table.key if name in others]
            moments = times.by_file_order(ways.select("early", "late").hstack(series), [one.name for one in series])
        for row in (repeated & moments.is_null()).arg_true().head(1):
            raise Refusal(
                f"the clock change repeats the local time {self.raw[column.name][row]}, "
                "and the order of the rows does not say which it is",
                "Add its offset (+02:00 or +01:00) or a `season` column (1 in summer), "
                "or set `time_zone` in mapping.toml",
                self._place(row, column),
            )
        return moments

    def _check_spellings(self, column: Column, text: pl.Series, spelled: pl.DataFrame) -> None:
        def first(condition: pl.Expr) -> Iterator[tuple[str, str]]:
            for row in text.is_in(spelled.filter(condition)["text"].implode()).arg_true().head(1):
                yield text[row], self._place(row, column)

        if column.name == "hour" and not self.hour_ending:
            for cell, place in first(pl.col("ends_day")):
                raise Refusal(f"{cell!r} names an hour by its end", 'Set labels = "end" in mapping.toml', place)
        if self.layout.date_order or not spelled["day_first"].any():
            return
        self.day_first_proven |= spelled.select(
            (pl.col("day_first") & ~pl.col("swappable") & (pl.col("clock").dt.day() > 12)).any()
        ).item()
        doubtful = pl.col("day_first") & pl.col("swappable")
        for cell, place in first(pl.col("past_twelve") | (doubtful & pl.col("twelve") & (not self.day_first_proven))):
            raise Refusal(
                f"{cell!r} seems to have the month first", 'Set date_order = "mdy" or "dmy" in mapping.toml', place
            )
        for cell, place in first(doubtful):
            self.day_first_doubt = self.day_first_doubt or f"{place}: {cell!r}"
