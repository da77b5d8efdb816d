"""From a column of cells, as text or already typed, to exact values. What cannot be read becomes empty."""

import polars as pl

from pipeline.exact import THOUSAND, as_scaled
from pipeline.period import HOUR, ZONE_NAME
from schemas.tables import EXACT, UTC_TIME

PRICE_DECIMALS = 15
_FLAGS = {
    **dict.fromkeys(["true", "t", "yes", "y", "1", "1.0", "on", "verdadero", "sí", "si"], True),
    **dict.fromkeys(["false", "f", "no", "n", "0", "0.0", "off", "falso"], False),
}
_CLOCK = "%Y-%m-%dT%H:%M:%S%.f"


def text(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).str.strip_chars().replace("", None)


def exact(cells: pl.Series) -> pl.Series:
    # A float stands for the shortest decimal that gives it back, which is what its text shows.
    return (cells.cast(pl.String) if cells.dtype.is_float() else cells).cast(EXACT, strict=False)


def thousandths(cells: pl.Series) -> pl.Series:
    """Rounded half away from zero. Floats decide only where they are far from a half."""
    scaled = cells.cast(pl.Float64, strict=False) * THOUSAND
    # Anything this large fails its bounds later; it only has to survive until then.
    scaled = scaled.set(~scaled.is_finite(), None).clip(-1e15, 1e15)
    nearest = scaled.round()
    margin = 0.49 if cells.dtype != pl.Float32 else -1.0
    doubtful = (((scaled - nearest).abs() > margin) & (scaled.abs() < 1e13)).arg_true()
    values = nearest.cast(pl.Int64)
    if doubtful.is_empty():
        return values
    return values.scatter(doubtful, pl.select(as_scaled(pl.lit(exact(cells.gather(doubtful))), 3)).to_series())


def price(cells: pl.Series) -> pl.Series:
    return exact(cells).round(PRICE_DECIMALS, mode="half_away_from_zero")


def whole(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_integer():
        return cells.cast(pl.Int64, strict=False)
    return cells.cast(pl.String).str.replace(r"\.0*$", "").cast(pl.Int64, strict=False)


def flag(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.Boolean:
        return cells
    return cells.cast(pl.String).str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)


def time(cells: pl.Series, *, date_is_end: bool = False) -> pl.Series:
    """A time without an offset is Madrid's. With `date_is_end`, a bare date means the end of that day."""
    if isinstance(cells.dtype, pl.Datetime):
        moments = cells.dt.cast_time_unit("us")
        return moments.dt.convert_time_zone("UTC") if cells.dtype.time_zone else from_local(moments)
    spellings = cells.cast(pl.String)
    distinct = spellings.drop_nulls().unique()
    if distinct.is_empty():
        return spellings.cast(pl.Int64).cast(UTC_TIME)
    full = spelled_out(distinct)
    with_offset = full.str.to_datetime(_CLOCK + "%#z", time_unit="us", time_zone="UTC", strict=False)
    naive = local_clock(distinct)
    if date_is_end:
        naive = naive + (distinct.str.len_chars() == len("2026-09-15")).cast(pl.Int64) * (24 * HOUR)
    moments = with_offset.fill_null(from_local(naive))
    return spellings.replace_strict(distinct, moments, default=None, return_dtype=UTC_TIME)


def spelled_out(times: pl.Series) -> pl.Series:
    return (
        times.str.replace(r"^(\d{4}-\d\d-\d\d)$", "${1}T00:00")
        .str.replace(r"^(\d{4}-\d\d-\d\d)[ t]", "${1}T")
        .str.replace(r"(T\d\d:\d\d)( ?[Zz+-].*)?$", "${1}:00${2}")
        .str.replace(r" ?(UTC|z)$", "Z")
    )


def local_clock(times: pl.Series) -> pl.Series:
    return spelled_out(times).str.to_datetime(_CLOCK, time_unit="us", strict=False)


def from_local(naive: pl.Series) -> pl.Series:
    return naive.dt.replace_time_zone(ZONE_NAME, ambiguous="null", non_existent="null").dt.convert_time_zone("UTC")
