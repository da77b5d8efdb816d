"""An hour's intermediate figures, between columns and the `figures` table."""

from collections.abc import Iterable

import polars as pl

from pipeline.exact import as_exact, as_scaled
from schemas.outputs import FIGURES


def listed(hours: pl.DataFrame, quantities: Iterable[str], counts: Iterable[str] = ()) -> pl.DataFrame:
    """A row for each of those columns that has a value."""
    values = [*(as_exact(pl.col(name), 3) for name in quantities), *(as_exact(pl.col(name), 0) for name in counts)]
    rows = hours.select(FIGURES.key[:2] + tuple(values)).unpivot(index=["provider", "hour"], variable_name="figure")
    return FIGURES.conform(rows.drop_nulls("value"))


def with_figures(hours: pl.DataFrame, figures: pl.DataFrame, names: Iterable[str]) -> pl.DataFrame:
    """Adds each as a column of thousandths."""
    value = as_scaled(pl.col("value"), 3)
    wide = figures.group_by("provider", "hour").agg(value.filter(figure=name).first().alias(name) for name in names)
    return hours.join(wide, on=["provider", "hour"], how="left")
