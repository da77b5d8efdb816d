"""§9: from the pilot nodes' voltages, which measures each zone calls for."""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise

import polars as pl

from pipeline.capacity import LEVEL_400_KV
from pipeline.exact import MILLION
from pipeline.inputs import Inputs
from pipeline.period import ALWAYS, Period
from pipeline.rulebooks.rules import Rules
from schemas.border import PILOT_NODES, PILOT_VOLTAGES, STATES
from schemas.codes import NO_DATA, Measure

SIDES = {"over": 1, "under": -1}
_TIME, _UNTIL = pl.col("time"), pl.col("until")
# The first that holds is the zone's state.
_CASES = [(measure, side) for measure in (Measure.EXCEPTIONAL, Measure.COORDINATION) for side in SIDES]


def held(readings: pl.DataFrame, who: str, rules: Rules) -> pl.DataFrame:
    """Adds `until`: a reading holds to the next, or for as long as one may."""
    rows = rules.attach(readings.sort("time"), "border.", time="time", who="zone")
    stale = _TIME + pl.duration(minutes="border.max_age_min")
    return rows.with_columns(until=pl.min_horizontal(_TIME.shift(-1).over(who), stale))


def beyond(measure: Measure, side: str) -> pl.Expr:
    nominal = pl.col("u_nominal_kv")
    limit = (
        pl.when(nominal == LEVEL_400_KV)
        .then(f"border.{measure}_{side}_400_pu")
        .otherwise(f"border.{measure}_{side}_220_pu")
    )
    return SIDES[side] * (pl.col("u_kv") * MILLION - limit * nominal) > 0


def within(states: pl.DataFrame, period: Period) -> pl.DataFrame:
    clipped = states.with_columns(pl.col("start_time", "end_time").clip(period.start, period.end))
    return clipped.filter(pl.col("start_time") < pl.col("end_time"))


def zone_states(inputs: Inputs, rules: Rules) -> pl.DataFrame:
    """For all time. A measure is called for once some node has been beyond its threshold for 15 minutes."""
    nodes = PILOT_NODES.conform(inputs[PILOT_NODES])
    readings = held(PILOT_VOLTAGES.conform(inputs[PILOT_VOLTAGES]).join(nodes, on="node"), "node", rules).drop_nulls(
        "u_kv"
    )
    rows = [
        (*row[:2], zone, *row[2:]) for zone in nodes["zone"].unique() for row in _of_zone(readings.filter(zone=zone))
    ]
    changes = pl.DataFrame(rows, schema=STATES.schema, orient="row").sort(STATES.key)
    spell = pl.struct("zone", "state", "scenario").rle_id()
    return STATES.conform(
        changes.group_by(spell=spell).agg(pl.exclude("end_time").first(), pl.col("end_time").last())
    ).sort(STATES.key)


def _of_zone(readings: pl.DataFrame) -> Iterator[tuple[datetime, datetime, str, str | None]]:
    persistence = pl.duration(minutes=pl.col("border.persistence_min").first())
    known: dict[tuple[str, str | None], list[datetime]] = {
        (measure.value, side): _edges(readings.filter(beyond(measure, side)), persistence) for measure, side in _CASES
    }
    known[Measure.NORMAL.value, None] = _edges(readings, pl.duration(minutes=0))
    moments = {ALWAYS.start, ALWAYS.end, *(edge for own in known.values() for edge in own)}
    for start, end in pairwise(sorted(moments)):
        yield start, end, *next((case for case, own in known.items() if bisect_right(own, start) % 2), (NO_DATA, None))


def _edges(readings: pl.DataFrame, delay: pl.Expr) -> list[datetime]:
    """The starts and ends, in order, of the unbroken spans that the readings cover, each less its first `delay`."""
    span = (_TIME > _UNTIL.cum_max().shift()).fill_null(True).cum_sum()
    spans = readings.group_by(span=span).agg(start=_TIME.min() + delay, end=_UNTIL.max())
    return [
        edge
        for row in spans.filter(pl.col("start") < pl.col("end")).sort("start").select("start", "end").rows()
        for edge in row
    ]
