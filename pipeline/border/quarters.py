"""§10.4: the quarterly report's figures, by zone and distribution operator."""

from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl

from pipeline.inputs import Inputs
from pipeline.period import Period, midnight, zone
from schemas.border import ACTIONS, QUARTERS, TRANSFORMERS
from schemas.codes import NO_DATA, Conduct, Measure

_START = pl.col("start_time")


def quarter(year: int, number: int) -> Period:
    first = date(year, 3 * number - 2, 1)
    return Period(midnight(first), midnight((first + timedelta(days=93)).replace(day=1)))


def quarters(period: Period) -> Iterator[tuple[str, Period]]:
    """Each local quarter that it touches, by name."""
    days = (month.start.astimezone(zone()) for month in period.months())
    for year, number in dict.fromkeys((day.year, (day.month + 2) // 3) for day in days):
        yield f"{year}-Q{number}", quarter(year, number)


def by_quarter(states: pl.DataFrame, compliance: pl.DataFrame, inputs: Inputs, period: Period) -> pl.DataFrame:
    """An instruction counts in the quarter in which it was given, once for each transformer."""
    operators = (
        states.select("zone")
        .unique()
        .join(inputs[TRANSFORMERS].select("zone", "operator").unique(), on="zone", how="full", coalesce=True)
    )
    reports = []
    for name, span in quarters(period):
        length = pl.col("end_time").clip(span.start, span.end) - _START.clip(span.start, span.end)
        minutes = states.group_by("zone").agg(
            length.filter(state=state).sum().dt.total_minutes().alias(f"{state.replace('-', '_')}_min")
            for state in (Measure.COORDINATION.value, Measure.EXCEPTIONAL.value, NO_DATA)
        )
        verdicts = (
            compliance.filter(span.holds(_START))
            .group_by("zone", "operator")
            .agg(
                *((pl.col("verdict") == conduct).sum().alias(conduct.name.lower()) for conduct in Conduct),
                instructions=_START.n_unique(),
            )
        )
        actions = (
            inputs[ACTIONS]
            .filter((span & period).holds("time"))
            .group_by("zone")
            .agg((pl.col("kind") == kind).sum().alias(f"{kind}_actions") for kind in ("prior", "other"))
        )
        rows = (
            operators.join(minutes, on="zone", how="left")
            .join(actions, on="zone", how="left")
            .join(verdicts, on=["zone", "operator"], how="left")
        )
        reports.append(
            rows.with_columns(
                pl.selectors.integer().fill_null(0),
                pl.col("operator").fill_null("(none)"),
                quarter=pl.lit(name),
                start_time=span.start,
            )
        )
    return QUARTERS.stack(*reports).sort(QUARTERS.key)
