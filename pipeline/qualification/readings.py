"""§8: the validation of §10, applied to every reading of a test and with the mandatory capacity alone."""

import polars as pl

from pipeline.inputs import Inputs
from pipeline.methods import method_of
from pipeline.period import HOUR, Period
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import as_readings
from pipeline.setpoints import follow
from schemas.codes import Service
from schemas.inputs import ADDITIONAL, PROVIDERS, TELEMETRY
from schemas.markets import AWARDS


def judged_readings(inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
    """A sample at each reading. A plant under test follows setpoints, whatever service it is still registered in."""
    tested = inputs[PROVIDERS].with_columns(service=pl.lit(Service.REALTIME.value))
    inputs |= Inputs({PROVIDERS.name: tested, ADDITIONAL.name: ADDITIONAL.empty(), AWARDS.name: AWARDS.empty()})

    def take(providers: pl.Series) -> pl.DataFrame:
        own = inputs[TELEMETRY].filter(pl.col("provider").is_in(providers.implode()))
        points = as_readings(own).with_columns(time="reading_time").sort("provider", "time")
        return follow(points, inputs, rules).with_columns(hour=pl.col("time").dt.truncate(HOUR))

    return method_of(rules).judge_samples(take, inputs, rules, period).sort("provider", "time")
