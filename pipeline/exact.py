"""Exact arithmetic on whole thousandths, millionths and cents."""

from collections.abc import Sequence

import polars as pl

from schemas.tables import EXACT

THOUSAND = 1_000
MILLION = 1_000_000


def wide(value: pl.Expr | int) -> pl.Expr:
    """As 128 bits, so that a product cannot overflow."""
    return pl.lit(value, pl.Int128) if isinstance(value, int) else value.cast(pl.Int128)


def divide(numerator: pl.Expr, denominator: pl.Expr | int) -> pl.Expr:
    """The quotient by a positive denominator, rounded half away from zero."""
    above, below = wide(numerator), wide(denominator)
    # Adding half and flooring rounds a tie up. Below zero, one less turns that into rounding it down.
    return ((above + (denominator - (above < 0).cast(pl.Int8)) // 2) // below).cast(pl.Int64)


def rescaled(value: pl.Expr, times: pl.Expr, over: pl.Expr) -> pl.Expr:
    """By a ratio that is usually one."""
    return pl.when(times == over).then(value).otherwise(divide(wide(value) * times, over))


def fraction_of(millionths: pl.Expr, quantity: pl.Expr) -> pl.Expr:
    return divide(wide(millionths) * quantity, MILLION)


def at_least(part: pl.Expr, millionths: pl.Expr, whole: pl.Expr) -> pl.Expr:
    """Whether `part` reaches a fraction of `whole`, with nothing rounded."""
    return wide(part) * MILLION >= wide(millionths) * whole


def reactive_at(active: pl.Expr, power_factor_millionths: pl.Expr) -> pl.Expr:
    """|P| × tan(arccos |pf|), with the power factor's sign.

    Floats give the candidate. Integers then decide the half, which 0.8 or 0.96 can hit exactly.
    """
    cosine, p = power_factor_millionths.abs(), active.abs()
    sine_squared = wide(MILLION * MILLION) - wide(cosine) * cosine
    below = (p * sine_squared.cast(pl.Float64).sqrt() / cosine).floor().cast(pl.Int64, strict=False)
    half = wide(2 * below + 1) * cosine
    reaches_half = 4 * wide(p) * p * sine_squared >= half * half
    return (below + reaches_half.cast(pl.Int64)) * power_factor_millionths.sign()


def as_decimal(scaled: pl.Expr, decimals: int, digits: int = 38) -> pl.Expr:
    """Whole thousandths, cents or millionths as the decimal number that they stand for."""
    return wide(scaled).reinterpret(dtype=pl.Decimal(digits, decimals))


def as_exact(scaled: pl.Expr, decimals: int) -> pl.Expr:
    return as_decimal(scaled, decimals).cast(EXACT)


def as_scaled(number: pl.Expr, decimals: int) -> pl.Expr:
    """A decimal number as whole thousandths or cents, rounded half away from zero."""
    rounded = number.round(decimals, mode="half_away_from_zero").cast(pl.Decimal(38, decimals))
    return rounded.to_physical().cast(pl.Int64)


def plain(number: pl.Expr) -> pl.Expr:
    """An exact number as text, without trailing zeros."""
    return number.cast(pl.String).str.strip_chars_end("0").str.strip_chars_end(".")


def figure(number: pl.Expr) -> pl.Expr:
    """As text, to six decimals."""
    return plain(number.round(6, mode="half_away_from_zero"))


def shown(thousandths: pl.Expr) -> pl.Expr:
    return as_decimal(thousandths, 3).cast(pl.String)


def apportion(rows: pl.DataFrame, total: str, weight: str, within: Sequence[str], tie_break: str) -> pl.DataFrame:
    """Adds `share`: each group's whole-number total split by weight, so that the shares add up to it.

    The largest remainders get the units left over. Equal remainders go in the order of `tie_break`.
    """
    size = wide(pl.col(total).abs())
    weights = wide(pl.col(weight).sum().over(within))
    floored = rows.with_columns(
        share=(size * pl.col(weight) // weights).cast(pl.Int64),
        _remainder=(size * pl.col(weight) % weights).cast(pl.Int64),
    ).sort(["_remainder", tie_break], descending=[True, False])
    left_over = pl.col(total).abs() - pl.col("share").sum().over(within)
    gets_one = (pl.int_range(pl.len()).over(within) < left_over).cast(pl.Int64)
    return floored.with_columns(share=(pl.col("share") + gets_one) * pl.col(total).sign()).drop("_remainder")
