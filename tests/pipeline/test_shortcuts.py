"""The quick ways to read, join and sort, against the plain ones."""

import random
import threading
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from pipeline.hourly_join import join_hourly
from pipeline.ingest import parquet
from pipeline.ingest.folder import Folder
from pipeline.parallel import both, in_spare_time, meanwhile
from pipeline.row_numbers import chosen, in_order
from schemas.errors import Refusal
from schemas.inputs import TELEMETRY

START = datetime(2026, 9, 15, 10, tzinfo=UTC)


@pytest.mark.parametrize("seed", range(30))
def test_the_hourly_join_is_an_inner_join(seed):
    draw, key = random.Random(seed), {"provider": pl.String, "hour": pl.Int64}
    points, hourly = (
        pl.DataFrame([(draw.choice("ABC"), draw.randrange(3)) for _ in range(draw.choice(sizes))], key, orient="row")
        for sizes in ([0, 1, 40], [0, 4, 12])
    )
    points = (points.sort(*key) if seed % 2 else points).with_row_index("point")
    hourly = hourly.unique(maintain_order=True) if seed % 3 else hourly
    hourly = hourly.with_row_index("term").with_columns(nothing=pl.lit(None, pl.String))
    expected = points.join(hourly, on=list(key), maintain_order="left")
    assert_frame_equal(join_hourly(points, hourly), expected, check_row_order=bool(seed % 3))


@pytest.mark.parametrize("stretches", [1, 3, 3_000])
def test_rows_are_put_in_order_however_long_their_sorted_stretches(stretches):
    rows = pl.DataFrame({"number": range(3_000)}).with_columns(text=pl.col("number").cast(pl.String))
    parts = list(rows.iter_slices(rows.height // stretches))
    assert_frame_equal(in_order(pl.concat(reversed(parts)), ["number"]), rows)


@pytest.mark.parametrize("count", [10, 1_000])
def test_chosen_rows_come_once_and_in_order(count):
    assert chosen(count, np.array([7, 0]), np.array([], np.int64), np.array([7, 3, 9])).tolist() == [0, 3, 7, 9]


def read_sifted(folder, rows, wanted, **options):
    """The Q of the rows that come out of a large file, when those named `wanted` are asked for."""
    rows = rows.with_columns(p_mw=1.0, q_mvar=pl.int_range(pl.len()) / 1_000, u_kv=400.0)
    rows.write_parquet(folder / "telemetry.parquet", row_group_size=4, **options)
    return pl.concat(Folder(folder).batches(TELEMETRY, lambda keys: keys.named([wanted])))["q_mvar"].to_list()


@pytest.mark.parametrize("most_times", [0, 200], ids=["decoding all", "skipping pages"])
def test_readings_within_a_microsecond_keep_their_own_values(tmp_path, monkeypatch, most_times):
    monkeypatch.setattr(parquet, "BATCH_ROWS", 8)
    monkeypatch.setattr(parquet, "_MOST_TIMES_SOUGHT", most_times)
    nanoseconds = pl.Series([0, 1_000, 1_001, 1_001, 1_002, 2_000, 2_000, 3_000, 9_000]).cast(pl.Duration("ns"))
    rows = pl.DataFrame({"provider": list("ABCWDWABW")}).with_columns(
        time=pl.lit(START, pl.Datetime("ns", "UTC")) + nanoseconds
    )
    # Rows 3, 5 and 8 are wanted. Rows 0 and 7 are the ends of the span that holds the earliest time.
    assert read_sifted(tmp_path, rows, "W") == [0, 3, 5, 7, 8]


@pytest.mark.parametrize("statistics", [True, False])
def test_the_earliest_and_latest_readings_are_kept_wherever_they_lie(tmp_path, monkeypatch, statistics):
    monkeypatch.setattr(parquet, "BATCH_ROWS", 4)
    minutes = [5, 6, 7, 8, 5, -90, 7, 8, 5, 6, 7, 8, 5, 6, 90, 8]
    rows = pl.DataFrame({"time": [START + timedelta(minutes=m) for m in minutes], "provider": list("WABC" * 4)})
    assert {0, 4, 5, 8, 12, 14} <= set(read_sifted(tmp_path, rows, "W", statistics=statistics))
    rows[10, "time"] = START.replace(year=2250)
    with pytest.raises(Refusal, match="row 11, column time"):
        read_sifted(tmp_path, rows, "W", statistics=statistics)


def test_work_side_by_side_reports_the_first_error():
    failed = threading.Event()

    def first():
        failed.wait()
        raise KeyError

    def second():
        failed.set()
        raise ValueError

    assert both(lambda: 1, lambda: "2") == (1, "2")
    with pytest.raises(KeyError):
        both(first, second)
    with pytest.raises(ValueError):
        in_spare_time(second).result()


def test_steps_taken_meanwhile_are_waited_for_and_report_their_error():
    block_ended, taken = threading.Event(), []

    def steps(count, error=None):
        block_ended.wait()
        for number in range(count):
            taken.append(number)
            yield
        if error:
            raise error

    with meanwhile(steps(3)):
        block_ended.set()
    assert taken == [0, 1, 2]
    with pytest.raises(ValueError), meanwhile(steps(1, ValueError)):
        pass
    with pytest.raises(KeyError), meanwhile(steps(0, ValueError)):
        raise KeyError


def test_steps_taken_meanwhile_stop_when_the_block_fails():
    steps = (None for _ in range(10**9))
    with pytest.raises(KeyError), meanwhile(steps):
        raise KeyError
    assert next(steps, "all taken") is None
