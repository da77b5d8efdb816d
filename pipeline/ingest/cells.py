"""From a column of cells, as text or already typed, to exact values. What cannot be read becomes empty."""

from collections.abc import Mapping
from decimal import Decimal

import polars as pl

from pipeline.exact import as_scaled
from schemas.tables import EXACT

PRICE_DECIMALS = 15
_FLAGS = {
    **dict.fromkeys(
        ["true", "t", "yes", "y", "1", "1.0", "1,0", "on", "verdadero", "v", "sí", "si", "s", "cierto"], True
    ),
    **dict.fromkeys(["false", "f", "no", "n", "0", "0.0", "0,0", "off", "falso"], False),
}


def text(cells: pl.Series) -> pl.Series:
    """Trimmed, and with accents in one form, so that a name is the same name in every file."""
    cells = cells if cells.dtype == pl.Categorical else cells.cast(pl.String)
    distinct, cells = cells.unique().cast(pl.String), cells.cast(pl.String)
    tidy = distinct.str.strip_chars()
    if tidy.str.len_bytes().sum() > tidy.str.len_chars().sum():  # Normalising is slow, and ASCII needs none.
        tidy = tidy.str.strip_chars("\ufeff\u200b").str.normalize("NFC")
    tidy = tidy.replace("", None)
    return cells if tidy.equals(distinct) else cells.replace_strict(distinct, tidy, return_dtype=pl.String)


def exact(cells: pl.Series, exponent: int = 0) -> pl.Series:
    # A float stands for the shortest decimal that gives it back, which is what its text shows.
    numbers = (cells.cast(pl.String) if cells.dtype.is_float() else cells).cast(EXACT, strict=False)
    return numbers * pl.Series([Decimal(10) ** exponent], dtype=EXACT) if exponent else numbers


def thousandths(cells: pl.Series, exponent: int = 0) -> pl.Series:
    """Times ten to the exponent, and rounded half away from zero. Floats decide only where they are far from a half."""
    if isinstance(cells.dtype, pl.Decimal) and cells.dtype.scale == 3 and not exponent:
        if (cells.dtype.precision or 38) <= 18:
            return cells.to_physical().cast(pl.Int64).clip(-(10**15), 10**15)
        return cells.to_physical().clip(-(10**15), 10**15).cast(pl.Int64)
    scaled = cells.cast(pl.Float64, strict=False) * 10.0 ** (3 + exponent)
    # Anything this large fails its bounds later; it only has to survive until then.
    scaled = scaled.set(~scaled.is_finite(), None).clip(-1e15, 1e15)
    nearest = scaled.round()
    margin = 0.49 if cells.dtype != pl.Float32 else -1.0
    doubtful = (((scaled - nearest).abs() > margin) & (scaled.abs() < 1e10)).arg_true()
    values = nearest.cast(pl.Int64)
    if doubtful.is_empty():
        return values
    return values.scatter(
        doubtful, pl.select(as_scaled(pl.lit(exact(cells.gather(doubtful), exponent)), 3)).to_series()
    )


def price(cells: pl.Series) -> pl.Series:
    return exact(cells).round(PRICE_DECIMALS, mode="half_away_from_zero")


def whole(cells: pl.Series) -> pl.Series:
    if cells.dtype.is_integer():
        return cells.cast(pl.Int64, strict=False)
    return text(cells).str.replace(r"[.,]0{0,2}$", "").cast(pl.Int64, strict=False)


def flag(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.Boolean:
        return cells
    return translated(cells, _FLAGS, pl.Boolean())


def translated(cells: pl.Series, meanings: Mapping[str, object], dtype: pl.DataType) -> pl.Series:
    """By their text in lower case."""
    cells = cells.cast(pl.String)
    known = {spelling: meanings.get(spelling.strip().lower()) for spelling in cells.drop_nulls().unique()}
    if dtype == pl.String and all(spelling == meaning for spelling, meaning in known.items()):
        return cells
    return (
        cells.replace_strict(known, default=None, return_dtype=dtype).cast(dtype)
        if known
        else pl.Series(cells.name, [None] * len(cells), dtype)
    )
