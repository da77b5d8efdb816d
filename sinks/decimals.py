"""Whole thousandths and cents to the decimals that files and the database hold, and back."""

from decimal import Decimal

import polars as pl

from pipeline.exact import as_decimal, as_scaled, plain
from pipeline.period import stamped
from schemas.codes import EURO
from schemas.tables import DECIMALS, EXACT, UTC_TIME, Kind, Table


def to_decimals(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    return rows.with_columns(
        as_decimal(pl.col(column.name), DECIMALS[column.kind], 18)
        for column in table.columns
        if column.kind in DECIMALS
    )


def to_text(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """With times and exact numbers spelled out, ready for `write_csv`."""
    return to_decimals(rows, table).with_columns(stamped(pl.col(UTC_TIME)), plain(pl.col(EXACT)))


def from_stored(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """The inverse of `to_decimals` and of `to_text`."""
    return table.conform(rows.with_columns(_restore(rows, c.name, c.kind) for c in table.columns if c.name in rows))


def _restore(rows: pl.DataFrame, name: str, kind: Kind) -> pl.Expr:
    cell = pl.col(name)
    if kind in DECIMALS:
        return as_scaled(cell.cast(EXACT), DECIMALS[kind])
    if rows.schema[name] != pl.String:
        return cell
    if kind is Kind.FLAG:
        return cell.str.to_lowercase().str.starts_with("t")
    if kind in (Kind.TIME, Kind.HOUR, Kind.END):
        return cell.str.replace(" ", "T").str.to_datetime("%Y-%m-%dT%H:%M:%S%.f%#z", time_unit="us", time_zone="UTC")
    return cell


def symbol(currency: str) -> str:
    return "€" if currency == EURO else currency


def money(cents: int, currency: str = EURO) -> str:
    return f"{Decimal(cents).scaleb(-2):,} {symbol(currency)}"


def currency_of(*lines: pl.DataFrame) -> str:
    return next((str(rows["currency"][0]) for rows in lines if "currency" in rows and rows.height), EURO)


def quantity(thousandths: int | None) -> str:
    return "" if thousandths is None else f"{Decimal(thousandths).scaleb(-3):,}"
