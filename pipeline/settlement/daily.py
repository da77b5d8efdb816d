"""P.O. 7.4 §11 and P.O. 14.4 §29.1 and §29.2: the daily payment on installed power."""

import polars as pl

from pipeline import registry
from pipeline.exact import as_decimal, at_least, shown
from pipeline.inputs import Inputs
from pipeline.period import HOUR, Period, day_of, day_start, month_of
from pipeline.rulebooks.rules import Rules
from pipeline.settlement import prices
from pipeline.settlement.prices import PRODUCING, SERVICE
from schemas.codes import SETPOINT_SERVICES, Concept, Service
from schemas.outputs import LEDGER_DETAILS, STANDING

_REQUIRED, _DELIVERED = pl.col("idle_required_mvarh"), pl.col("idle_delivered_mvarh")
_IN_SERVICE = ["provider", "service"]


def standing(hours: pl.DataFrame) -> pl.DataFrame:
    """Each provider's totals for each day, from hours that went through `with_production`."""
    idle = {
        "idle_analysed": "analysed",
        "idle_witnessed": "witnessed",
        "idle_required_mvarh": "required_mandatory_mvarh",
        "idle_delivered_mvarh": "delivered_mandatory_mvarh",
    }
    return STANDING.conform(
        hours.filter(SERVICE.is_in(SETPOINT_SERVICES))
        .with_columns(**{name: pl.col(source) * ~PRODUCING for name, source in idle.items()})
        .group_by(*_IN_SERVICE, day=day_start(pl.col("hour")))
        .agg(pl.col("witnessed", *idle).sum(), hours=pl.len())
    )


def why_unpaid() -> pl.Expr:
    """§11: at least 50 % of the mandatory energy required in the month without production. Silence earns nothing."""
    analysed, witnessed = pl.col("idle_analysed"), pl.col("idle_witnessed")
    return (
        pl.when(pl.col("witnessed") == 0)
        .then(pl.lit("unpaid: no sample of the month was judged with regulation on"))
        .when(~at_least(witnessed, pl.col("daily.witnessed_share"), analysed))
        .then(pl.format("unpaid: {} of {} samples without production were witnessed", witnessed, analysed))
        .when((_REQUIRED == 0) & (pl.col("readings.nothing_required") == "unpaid"))
        .then(pl.lit("unpaid: nothing was required without production"))
        .when(~at_least(_DELIVERED, pl.col("daily.delivered_share"), _REQUIRED))
        .then(pl.format("unpaid: {} of {} Mvarh were given without production", shown(_DELIVERED), shown(_REQUIRED)))
    )


def daily_payments(standings: pl.DataFrame, inputs: Inputs, rules: Rules, day: Period, month: Period) -> pl.DataFrame:
    """A detail for each plant that was in its service for the whole day, as it stood at the day's end.

    `month` is the part that is known.
    """
    if day != day_of(day.start):
        return LEDGER_DETAILS.empty()
    length = (day.end - day.start) // HOUR
    totals = standings.drop("day", "hours").group_by(_IN_SERVICE).sum()
    plants = (
        registry.plants(inputs, day)
        .filter(pl.len().over("plant", "service") == length, pl.col("hour") == day.end - HOUR)
        .with_columns(hour=day.start)
        .join(totals, on=_IN_SERVICE)
    )
    return LEDGER_DETAILS.conform(
        rules.attach(plants, "prices.", "daily.", "readings.nothing_required")
        .filter(prices.is_settled(), prices.daily_price() != 0)
        .with_columns(note=why_unpaid())
        .with_columns(price=pl.when(pl.col("note").is_null()).then(prices.daily_price()).otherwise(0))
        .with_columns(
            period="hour",
            provider="plant",
            concept=pl.when(SERVICE == Service.REALTIME).then(pl.lit(Concept.DCQODI)).otherwise(pl.lit(Concept.DCQBDI)),
            quantity="installed_mw",
            quantity_unit=pl.lit("MW"),
            exact_amount=as_decimal(pl.col("installed_mw"), 3) * pl.col("price"),
            clause=prices.clause(),
            provisional=month != month_of(month.start),
        )
    )
