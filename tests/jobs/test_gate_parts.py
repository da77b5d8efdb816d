"""The clock, the decoder and a shard's state. tests/stream has them on real servers."""

import random
from datetime import UTC, datetime, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from jobs.bundles import Bundle
from jobs.flink.shard import StateLost, judge_tick, signals_of
from jobs.gate.bulk_decode import decode_all
from jobs.gate.clock import WINDOW, Clock
from jobs.messages import encode_signals, signal_frame, signal_records
from pipeline.inputs import Inputs
from pipeline.methods.po74 import METHOD
from pipeline.period import ALWAYS, HOUR, Period
from pipeline.setpoints import KNOWN_FROM
from schemas.errors import Refusal
from schemas.inputs import SETPOINTS, SIGNAL_TABLES, TELEMETRY
from schemas.outputs import HOURS, SAMPLES
from sinks.archive.accounting import quarantine
from tests.support.archives import Filler
from tests.support.fleets import PERIOD, START, results_of, rough_fleet

NOON = datetime(2026, 9, 15, 12, tzinfo=UTC)
SECOND = timedelta(seconds=1)


def test_an_instant_closes_once_the_lateness_has_passed():
    clock = Clock(30 * SECOND)
    assert clock.closable(NOON + 29 * SECOND) == NOON
    assert clock.closable(NOON + 30 * SECOND) == NOON + WINDOW


def test_after_an_outage_senders_get_time_to_catch_up():
    clock = Clock(30 * SECOND)
    clock.hold(NOON)
    assert clock.closable(NOON + 29 * SECOND) is None
    assert clock.closable(NOON + 31 * SECOND) == NOON + WINDOW


def test_history_that_pours_in_holds_only_a_clock_that_is_far_behind():
    behind, current = Clock(30 * SECOND), Clock(30 * SECOND)
    behind.saw_history(NOON, NOON - 700 * HOUR, None)
    current.saw_history(NOON, NOON - 700 * HOUR, NOON)
    assert (behind.closable(NOON + SECOND), current.closable(NOON + SECOND)) == (None, NOON)


def test_a_wrong_clock_closes_nothing_and_says_so():
    clock = Clock(30 * SECOND)
    clock.compare(NOON + 24 * HOUR, NOON)
    assert clock.closable(NOON + 24 * HOUR) is None
    assert "differ by 86400 s" in clock.complaint
    clock.compare(NOON + SECOND, NOON)
    assert clock.closable(NOON + SECOND) == NOON


@pytest.mark.parametrize("table", SIGNAL_TABLES, ids=lambda table: table.name)
def test_rows_survive_messages_and_bundles(table):
    rows = rough_fleet(2)[table]
    bodies = [body for piece in rows.iter_slices(70) for body in encode_signals(piece, table)]
    assert_frame_equal(decode_all(table, bodies)[0], rows)
    lines = (Bundle(0, Period(NOON, NOON + WINDOW), {table.name: piece}).to_text() for piece in rows.iter_slices(70))
    assert_frame_equal(signals_of("", "\n".join(lines))[table], rows)


def test_labels_survive_the_gate_and_a_message_without_them_stays_at_version_1(tmp_path):
    rows = rough_fleet(2)[SETPOINTS].head(6)
    labelled = rows.with_columns(
        centre=pl.Series(["CECORE", "CECOEL", None] * 2), origin=pl.Series(["Peñón", None] * 3)
    )
    assert {body[0] for body in encode_signals(rows, SETPOINTS)} == {2}  # Avro's zigzag for 1.
    archive = Filler(tmp_path).add({SETPOINTS: labelled}).archive
    kept = SETPOINTS.conform(archive.rows(SETPOINTS.name, archive.now(), ALWAYS))
    assert_frame_equal(kept, labelled, check_row_order=False)


def test_the_bulk_decoder_takes_no_message_that_is_cut_padded_or_spliced():
    dice, rows = random.Random(1), rough_fleet(2)[TELEMETRY]
    (first,), (second,) = (encode_signals(rows.slice(start, 9), TELEMETRY) for start in (0, 9))
    for _ in range(300):
        at = dice.randrange(1, len(first))
        damaged = dice.choice(
            [first[:at], first[:at] + b"\0", first + bytes(dice.randint(1, 9)), first[:at] + first[at + 1 :]]
        )
        try:
            expected = signal_frame(TELEMETRY, signal_records(TELEMETRY, damaged) + signal_records(TELEMETRY, second))
        except Refusal:
            expected = None
        found = decode_all(TELEMETRY, [damaged, second])
        assert found is None or (expected is not None and found[0].equals(expected))


def ticks(frames, period, length):
    reference = Inputs({table.name: rows for table, rows in frames.items()}).only(METHOD.judging)
    state, fed = None, period.start - 100 * HOUR
    for start in period.every(length, "start")["start"]:
        step = Period(start, start + length) & period
        span, fed = (
            Period(fed, step.end - WINDOW + timedelta(microseconds=1)),
            step.end - WINDOW + timedelta(microseconds=1),
        )
        new = {
            TELEMETRY.name: frames[TELEMETRY].filter(span.holds("time")),
            SETPOINTS.name: frames[SETPOINTS].filter(span.holds(KNOWN_FROM)),
        }
        seed = {table.name: table.empty() for table in SIGNAL_TABLES if state is None}
        state, results = judge_tick(
            state, Bundle(0, step, {**reference.within(Period(start - HOUR, step.end)).frames, **seed}), Inputs(new), 1
        )
        state = Bundle.from_bytes(state.to_bytes())
        yield state, results


@pytest.mark.parametrize("length", [WINDOW, 7 * WINDOW], ids=["live", "catching up"])
def test_a_shard_gives_the_same_results_in_steps_of_any_length(length):
    frames = rough_fleet(4)
    expected, sent = results_of(frames), [result for _, results in ticks(frames, PERIOD, length) for result in results]
    for table in (SAMPLES, HOURS):
        found = pl.concat(result.tables[table.name] for result in sent if table.name in result.tables).unique()
        assert_frame_equal(found, expected[table.name].filter(pl.col("provider") != "H"), check_row_order=False)


def test_a_shard_s_state_stays_flat_over_a_week():
    week = Period(START, START + 168 * HOUR)
    sizes = [
        sum(rows.height for rows in state.tables.values()) for state, _ in ticks(rough_fleet(5, week), week, 4 * HOUR)
    ]
    # For each of 6 providers: 13 readings, and at most three setpoints for each of 13 instants.
    assert max(sizes) <= 6 * (13 + 3 * 13)


def test_a_shard_never_starts_empty_in_silence():
    with pytest.raises(StateLost):
        judge_tick(None, Bundle(0, PERIOD, {}), Inputs(), 1)


def test_a_bad_name_in_a_scan_costs_only_its_own_row(tmp_path):
    names = [f"P{number}" for number in range(500)]
    scan = (
        rough_fleet(2)[TELEMETRY]
        .head(1)
        .drop("provider")
        .join(pl.DataFrame({"provider": [*names, "A\tB"]}), how="cross")
    )
    archive = Filler(tmp_path).add({TELEMETRY: scan}).archive
    assert archive.rows("telemetry", archive.now())["provider"].to_list() == names
    assert "row 501" in quarantine(archive)["reason"][0]
