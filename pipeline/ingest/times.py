"""Times as people write them, to UTC."""

from datetime import timedelta

import polars as pl

from pipeline.ingest.mapping import Layout
from schemas.tables import UTC_TIME

NAIVE = pl.Datetime("us")
_DATE = r"(?P<a>\d{1,4})[-/.](?P<b>\d{1,2}|[a-z]{3})[-/.](?P<c>\d{1,4})"
_CLOCK = r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
_ZONE = r"(?P<zone>z|utc|gmt|cest|cet|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)"
_TIME = rf"^{_DATE}(?:(?:t|,? +){_CLOCK} *(?:(?P<half>[ap])\.? ?m\.?)? *{_ZONE}?)?$"
_MONTHS = {
    name: number
    for names in ("jan feb mar apr may jun jul aug sep oct nov dec", "ene feb mar abr may jun jul ago sep oct nov dic")
    for number, name in enumerate(names.split(), 1)
}
_EPOCHS = {"epoch_s": 1_000_000, "epoch_ms": 1_000}


def spellings(distinct: pl.Series, layout: Layout) -> pl.DataFrame:
    """For each `text`: its `clock` time, its `offset` if it has one, and what its spelling shows."""
    if layout.time_format:
        return _by_format(distinct, layout.time_format)
    text = distinct.to_frame("text")
    ours = pl.col("text").str.to_datetime("%Y-%m-%dT%H:%M:%S%.fZ", time_unit="us", strict=False)
    if (quick := text.with_columns(clock=ours))["clock"].null_count() == 0:
        return _unremarkable(quick.with_columns(offset=pl.lit(timedelta(0))))
    parts = text.with_columns(
        pl.col("text").str.to_lowercase().str.replace_all(r"\s", " ").str.extract_groups(_TIME).alias("parts")
    ).unnest("parts")

    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64, strict=False)

    year_first, named_month = pl.col("a").str.len_chars() == 4, number("b").is_null()
    month_first = ~year_first & ~named_month & (layout.date_order == "mdy")
    middle = pl.coalesce(number("b"), pl.col("b").replace_strict(_MONTHS, default=None, return_dtype=pl.Int64))
    year = pl.when(year_first).then(number("a")).otherwise(number("c") + 2000 * (pl.col("c").str.len_chars() == 2))
    month = pl.when(month_first).then(number("a")).otherwise(middle)
    day = pl.when(year_first).then(number("c")).when(month_first).then(middle).otherwise(number("a"))
    date = pl.format("{}-{}-{}", year, month, day).str.to_datetime("%Y-%m-%d", time_unit="us", strict=False)
    hour, minute, second = (number(name).fill_null(0) for name in ("hour", "minute", "second"))
    micro = pl.col("fraction").str.pad_end(6, "0").str.head(6).cast(pl.Int64).fill_null(0)
    twelve = pl.col("half").is_not_null()
    possible = (
        (hour <= pl.when(twelve).then(12).otherwise(23 + (minute + second + micro == 0)))
        & (minute < 60)
        & (second < 60)
    )
    hour = pl.when(twelve).then(hour % 12 + 12 * (pl.col("half") == "p")).otherwise(hour)
    return parts.select(
        "text",
        clock=pl.when(possible).then(
            date + pl.duration(hours=hour, minutes=minute, seconds=second, microseconds=micro)
        ),
        offset=_offset(pl.col("zone")),
        date_only=pl.col("hour").is_null(),
        ends_day=hour == 24,
        day_first=~year_first & ~named_month & ~month_first,
        swappable=(number("a") <= 12) & (number("a") != number("b")),
        past_twelve=(number("b") > 12) & (number("a") <= 12) & ~year_first,
        twelve=twelve,
    )


def _offset(zone: pl.Expr) -> pl.Expr:
    digits = zone.str.extract_groups(r"(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?$").struct
    minutes = digits.field("hours").cast(pl.Int64) * 60 + digits.field("minutes").cast(pl.Int64).fill_null(0)
    named = zone.replace_strict(
        {"z": 0, "utc": 0, "gmt": 0, "cet": 60, "cest": 120}, default=None, return_dtype=pl.Int64
    )
    return pl.duration(
        minutes=pl.coalesce(named, pl.when(digits.field("sign") == "-").then(-minutes).otherwise(minutes))
    )


def _unremarkable(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(
        **dict.fromkeys(["date_only", "ends_day", "day_first", "swappable", "past_twelve", "twelve"], False)
    )


def _by_format(distinct: pl.Series, time_format: str) -> pl.DataFrame:
    text, is_utc = pl.col("text"), time_format in _EPOCHS or "z" in time_format
    if time_format in _EPOCHS:
        clock = (
            (text.cast(pl.Decimal(38, 6), strict=False) * _EPOCHS[time_format]).cast(pl.Int64, strict=False).cast(NAIVE)
        )
    else:
        clock = text.str.to_datetime(time_format, time_unit="us", strict=False).dt.replace_time_zone(None)
    offset = pl.lit(timedelta(0) if is_utc else None, pl.Duration("us"))
    return _unremarkable(distinct.to_frame("text").with_columns(clock=clock, offset=offset))


def in_utc(clock: pl.Expr, zone: str, which: str) -> pl.Expr:
    """Of a repeated local time, the `earliest` or `latest`. A skipped one is empty."""
    return clock.dt.replace_time_zone(zone, ambiguous=which, non_existent="null").dt.convert_time_zone("UTC")  # type: ignore[arg-type]


def by_file_order(rows: pl.DataFrame, series: list[str]) -> pl.Series:
    """`rows` has `early` and `late`, which differ in the repeated hour. Gives the time that the order shows."""
    whole_file = rows.select(_from_order([], len(series) == 0)).to_series()
    if not series or whole_file.null_count() == rows["early"].null_count():
        return whole_file
    return rows.select(_from_order(series, True)).to_series()


def _from_order(series: list[str], one_series: bool) -> pl.Expr:
    """Times that run one way, but for a single step back within the repeated hour."""
    early, late = pl.col("early"), pl.col("late")
    repeated, night = early != late, [*series, early.dt.date()]
    step = early.diff().cast(pl.Int64)
    readings = []
    for way in (1, -1):
        turn = repeated & repeated.shift(1) & (step * way < 0)
        if one_series:
            # An hourly table has the same label twice, and only twice.
            turn |= repeated & repeated.shift(1) & (step == 0) & (repeated.sum() == 2) & (step * way > 0).any()
        second_pass = turn.fill_null(False).cum_sum() > 0
        moment = pl.when(second_pass == (way > 0)).then(late).otherwise(early)
        orderly = (turn.sum() == 1) & (moment.diff().cast(pl.Int64) * way >= 0).all()
        readings.append(pl.when(orderly).then(moment).over(night))
    sure = pl.when(readings[0].is_null() | readings[1].is_null()).then(pl.coalesce(readings))
    return pl.when(repeated).then(sure).otherwise(early).cast(UTC_TIME)
