"""P.O. 7.4 §10.2 and §10.3: every sample of the services that are validated on telemetry."""

from math import ceil

import polars as pl

from pipeline import registry
from pipeline.additional import with_additional
from pipeline.capacity import mandatory_capacity
from pipeline.hourly_join import join_hourly
from pipeline.inputs import Inputs
from pipeline.methods.base import Take
from pipeline.parallel import side_by_side
from pipeline.period import Period
from pipeline.row_numbers import in_order
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import VALID
from pipeline.setpoints import operating_mode
from pipeline.validation import basic_voltage, setpoint_service
from pipeline.validation.terms import hourly_terms
from schemas.codes import Service
from schemas.outputs import SAMPLES

# A sample has a hundred columns on its way, so a large fleet is judged some providers at a time.
PIECE_ROWS = 100_000


def judge_samples(take: Take, inputs: Inputs, rules: Rules, period: Period) -> pl.DataFrame:
    parts = registry.parts(inputs, period)
    terms = hourly_terms(inputs, parts, rules, period)
    if terms.is_empty():
        return SAMPLES.empty()
    names = terms["provider"].unique().sort()
    if (count := terms.height * rules.samples_per_hour) <= PIECE_ROWS:
        return _judge(take(names), terms, parts, inputs, rules)

    def judge_some(some: pl.Series) -> pl.DataFrame:
        own = pl.col("provider").is_in(some.implode())
        return _judge(take(some), terms.filter(own), parts.filter(own), inputs, rules)

    size = ceil(len(names) / ceil(count / PIECE_ROWS))
    return pl.concat(side_by_side(judge_some, (names.slice(first, size) for first in range(0, len(names), size))))


def _judge(
    points: pl.DataFrame, terms: pl.DataFrame, parts: pl.DataFrame, inputs: Inputs, rules: Rules
) -> pl.DataFrame:
    samples = with_additional(join_hourly(points, terms), parts, inputs)
    trusted = samples.select("provider", "time", "hour", "u_nominal_kv", pl.when(VALID).then(pl.col("p_mw", "u_kv")))
    samples = samples.hstack(mandatory_capacity(trusted, parts, inputs, rules).select("mandatory_gen", "mandatory_abs"))
    basic, judged = pl.col("service") == Service.BASIC_VOLTAGE, []
    if not (rows := samples.filter(basic)).is_empty():
        judged.append(basic_voltage.judge(rows, inputs, rules))
    if not (rows := samples.filter(~basic)).is_empty():
        judged.append(setpoint_service.judge(rows, inputs, rules))
    every = SAMPLES.stack(*(rows.with_columns(operating_mode=operating_mode()) for rows in judged))
    return in_order(every, SAMPLES.key)
