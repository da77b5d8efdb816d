"""Annex 7: peak, flat and valley hours."""

from collections.abc import Mapping
from datetime import date, datetime, timedelta
from typing import Any

import polars as pl
from dateutil.easter import easter

from pipeline.period import Period, local, zone
from pipeline.rulebooks.rules import Rules
from schemas.codes import Tariff

_TARIFFS = {"P": Tariff.PEAK, "L": Tariff.FLAT, "V": Tariff.VALLEY}
_SATURDAY, _SUNDAY = 5, 6


def calendar(rules: Rules, period: Period) -> pl.DataFrame:
    """Each hour's `tariff`, `year` and `month`."""
    hours, when = period.hours(), local(pl.col("hour"))
    tariffs = [_tariff(hour.astimezone(zone()), rules.at(hour, "calendar.")) for hour in hours["hour"]]
    return hours.with_columns(
        tariff=pl.Series(tariffs, dtype=pl.String),
        year=when.dt.year().cast(pl.Int64),
        month=when.dt.month().cast(pl.Int64),
    )


def _tariff(clock: datetime, terms: Mapping[str, Any]) -> str:
    rest = clock.weekday() == _SUNDAY or _is_holiday(clock.date(), terms["holidays"])
    day = "sunday" if rest else "saturday" if clock.weekday() == _SATURDAY else "working"
    seasons = (season for season in ("winter", "summer") if str(clock.month) in terms[f"{season}_months"].split(","))
    return _TARIFFS[terms[f"{day}_{next(seasons, 'between')}"][clock.hour]].value


def _is_holiday(day: date, listed: str) -> bool:
    names = {f"{day:%m-%d}", day.isoformat(), *(["good-friday"] * (day == easter(day.year) - timedelta(days=2)))}
    return bool(names & set(listed.split(",")))
