"""From the units' assignments to what validation and settlement need of them."""

from collections.abc import Callable

import polars as pl

from pipeline.additional import PLANT_HOUR
from pipeline.findings import gather
from pipeline.inputs import Inputs, Loader
from pipeline.markets.breakdown import UNIT_MARKET, Breakdown, break_down, stray_rows
from pipeline.period import HOUR, Period
from pipeline.rulebooks.rules import Rules
from schemas.inputs import ADDITIONAL, PROVIDERS
from schemas.markets import ASSIGNMENTS, AWARDS, OUTCOME_TABLES
from schemas.outputs import MARKET_DETAILS, MARKET_FINDINGS

# Gives the units' ledger details, each unit's `price_eur_mvarh` in each market, and findings.
Valuation = Callable[[Breakdown, Inputs, Loader, Rules], tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]]


def market_outcome(load: Loader, rules: Rules, period: Period, value: Valuation) -> Inputs:
    """`awards`, with any that were given in the place of those worked out; and the units' own amounts."""
    # The hour before is where the first one's ramp starts.
    span = Period(period.start - HOUR, period.end)
    inputs = load(span, OUTCOME_TABLES).within(span)
    if not inputs.frames:
        return Inputs()
    inputs |= load(span, (PROVIDERS, ADDITIONAL, AWARDS)).within(span)
    strays = stray_rows(inputs)
    if inputs[ASSIGNMENTS].is_empty():
        return Inputs({MARKET_FINDINGS.name: strays}).within(period)
    breakdown = break_down(inputs, rules, span)
    details, prices, findings = value(breakdown, inputs, load, rules)
    given = inputs[AWARDS].with_columns(hour=pl.col("time").dt.truncate(HOUR))
    awards = breakdown.plants.join(prices, on=UNIT_MARKET, how="left").join(given, on=PLANT_HOUR, how="anti")
    frames = {
        AWARDS.name: AWARDS.stack(given, awards),
        MARKET_DETAILS.name: details,
        MARKET_FINDINGS.name: gather(strays, breakdown.findings, findings),
    }
    return Inputs(frames).within(period)
