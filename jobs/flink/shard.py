"""What a shard does with a tick. It is plain Python, so that it can be tested and timed without Flink."""

from collections.abc import Iterator

import polars as pl

from jobs.bundles import Bundle, with_shard
from pipeline import history, stages
from pipeline.inputs import Inputs
from pipeline.methods import method_of
from pipeline.period import Period, floor, stamp
from pipeline.rulebooks.loader import from_table
from pipeline.validation.hours import at_risk
from schemas.inputs import PARAMETERS, SIGNAL_TABLES, TELEMETRY
from schemas.outputs import AT_RISK, FIGURES, FINDINGS, HOURS, SAMPLES
from schemas.tables import UTC_TIME

_ROWS_PER_MESSAGE = 20_000


class StateLost(Exception):
    """The job fails, and `run` rebuilds it. It never goes on from nothing."""


def judge_tick(state: Bundle | None, tick: Bundle, new: Inputs, shards: int) -> tuple[Bundle, list[Bundle]]:
    """The next state and the results. A state's period ends at the first instant that is not judged yet."""
    if state is None or state.period.end < tick.period.start:
        if not tick.signals.frames:
            raise StateLost(f"shard {tick.shard} has no history for {stamp(tick.period.start)}")
        state = Bundle(tick.shard, Period(tick.period.start, tick.period.start), tick.signals.frames)
    rules = from_table(Inputs(tick.tables)[PARAMETERS])
    reference = Inputs(tick.tables).only(method_of(rules).judging)
    # The unfinished hour is judged again from its start, so that it follows any change of reference data.
    period, whole_until = Period(floor(state.period.end), tick.period.end), floor(tick.period.end)
    judged = stages.judge(reference, state.signals, new, rules, period)

    def own(rows: pl.DataFrame) -> pl.DataFrame:
        return with_shard(rows, shards).filter(pl.col("shard") == tick.shard).drop("shard")

    samples, time = own(judged.samples), pl.col("time")
    unsent = samples.filter((time < whole_until) | (time >= state.period.end))
    kept = history.needed_from(whole_until, judged.signals, rules).frames
    # The last message is the one that moves the shard's progress. After a whole hour it has the new seed.
    closing = {AT_RISK.name: at_risk(samples, rules), **(kept if whole_until > period.start else {})}
    # The figures come before their hours, which are what has a day settled.
    tables = {
        SAMPLES.name: SAMPLES.conform(unsent),
        FIGURES.name: own(judged.verdicts.figures),
        HOURS.name: own(judged.verdicts.hours),
        FINDINGS.name: judged.findings,
    }
    results = [Bundle(tick.shard, period, part) for part in (*_split(tables), closing)]
    return Bundle(tick.shard, Period(whole_until, period.end), kept), results


def _split(tables: dict[str, pl.DataFrame]) -> Iterator[dict[str, pl.DataFrame]]:
    for name, rows in tables.items():
        for piece in rows.iter_slices(_ROWS_PER_MESSAGE):
            yield {name: piece}


def signals_of(readings: str, bundles: str) -> Inputs:
    """What the SQL gathered, a line each: the last readings, with tabs between cells, and the gate's bundles."""
    found = [Bundle.from_text(line).tables for line in bundles.splitlines()]
    if readings:
        cells = {name: pl.Int64() if dtype == UTC_TIME else dtype for name, dtype in TELEMETRY.schema.items()}
        # Names have no control characters, so nothing is quoted.
        rows = pl.read_csv(readings.encode(), has_header=False, separator="\t", quote_char=None, schema=cells)
        found.append({TELEMETRY.name: TELEMETRY.conform(rows)})
    return Inputs(
        {
            table.name: pl.concat(
                [table.empty(), *(own[table.name] for own in found if table.name in own)], rechunk=True
            )
            for table in SIGNAL_TABLES
        }
    )
