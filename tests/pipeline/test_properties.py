from datetime import timedelta
from decimal import ROUND_HALF_UP, Decimal, localcontext
from fractions import Fraction

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from pipeline.exact import apportion, divide, reactive_at
from pipeline.ingest import cells, parquet
from pipeline.period import HOUR, Period
from pipeline.rulebooks.loader import load_rules
from schemas.inputs import ADDITIONAL, METERS, SETPOINTS, TELEMETRY
from schemas.outputs import ENERGIES, PENALISABLE_ADDITIONAL, PENALISABLE_MANDATORY, RETRIBUTABLE
from sinks import table_files
from tests.support.fleets import PERIOD, results_of, rough_fleet


@pytest.fixture(scope="module", params=range(4))
def fleet(request):
    frames = rough_fleet(request.param)
    results = results_of(frames)
    assert results["samples"]["outcome"].n_unique() == 5
    assert {"S1", "S2"} <= set(results["hours"]["state"])
    return frames, results


def test_row_order_and_duplicates_change_nothing(fleet):
    frames, expected = fleet
    shuffled = {
        table: pl.concat([rows, rows.sample(fraction=0.5, seed=1)]).sample(fraction=1, shuffle=True, seed=2)
        for table, rows in frames.items()
    }
    found = results_of(shuffled)
    for name, rows in expected.items():
        assert_frame_equal(found[name], rows)


@pytest.mark.parametrize("hours_later", [1, 3, 4])
def test_the_start_of_the_period_changes_nothing(fleet, hours_later):
    frames, expected = fleet
    later = Period(PERIOD.start + hours_later * HOUR, PERIOD.end)
    found = results_of(frames, later)
    for name, time in (("samples", "time"), ("hours", "hour"), ("ledger", "period")):
        assert_frame_equal(found[name], expected[name].filter(later.holds(time)))


def test_the_start_of_the_period_changes_nothing_in_a_study(fleet):
    rules = load_rules(assignments=["study.required_mean_s=700", "study.voltage_window_s=400", "setpoint.hold_min=0"])
    later = Period(PERIOD.start + 2 * HOUR, PERIOD.end)
    whole, part = (results_of(fleet[0], period, rules)["samples"] for period in (PERIOD, later))
    assert_frame_equal(part, whole.filter(later.holds("time")))


def test_mirroring_every_sign_swaps_generation_and_absorption(fleet):
    # A conflict goes to the greater value, which is not symmetrical, so conflicts are taken out first.
    frames = {table: rows.unique(table.key, keep="first", maintain_order=True) for table, rows in fleet[0].items()}
    value = pl.col("value")
    mirrored = frames | {
        TELEMETRY: frames[TELEMETRY].with_columns(-pl.col("q_mvar"), u_kv=800_000 - pl.col("u_kv")),
        SETPOINTS: frames[SETPOINTS].with_columns(value=pl.when(mode="U").then(800_000 - value).otherwise(-value)),
        ADDITIONAL: ADDITIONAL.conform(frames[ADDITIONAL].rename({"gen_mvar": "abs_mvar", "abs_mvar": "gen_mvar"})),
        METERS: frames[METERS].with_columns(-pl.col("q_mvarh")),
    }
    original, mirror = results_of(frames), results_of(mirrored)
    swap = {name: name.replace("gen", "abs") if "gen" in name else name.replace("abs", "gen") for name in ENERGIES}
    columns = ["hour", "provider", "state", "analysed", "compliant", *ENERGIES]
    assert original["hours"].select(ENERGIES).sum().row(0)[0] > 0
    assert_frame_equal(mirror["hours"].rename(swap).select(columns), original["hours"].select(columns))
    assert_frame_equal(mirror["ledger"], original["ledger"])


def test_no_hour_is_both_paid_and_penalised(fleet):
    hours, details = fleet[1]["hours"], fleet[1]["ledger_details"]
    paid, penalised = (
        pl.sum_horizontal(names) > 0 for names in (RETRIBUTABLE, PENALISABLE_MANDATORY + PENALISABLE_ADDITIONAL)
    )
    assert hours.filter(paid).height and hours.filter(penalised).height
    assert hours.filter(paid & penalised).is_empty()
    assert details.group_by("provider", "period").agg(pl.col("concept").n_unique())["concept"].max() == 1


def test_hours_add_up_to_the_statement(fleet):
    hours, ledger, statement = (fleet[1][name] for name in ("hours", "ledger", "statement"))
    assert statement["quantity"].sum() == sum(hours.select(RETRIBUTABLE + PENALISABLE_MANDATORY).sum().row(0)) - (
        # Energy that is worth nothing has a detail, and no line.
        fleet[1]["ledger_details"].join(ledger, on=["period", "unit", "concept"], how="anti")["quantity"].sum()
    )
    lines = {}
    for row in fleet[1]["ledger_details"].rows(named=True):
        key = row["period"], row["unit"], row["concept"]
        lines[key] = lines.get(key, 0) + row["exact_amount"]
    for unit, concept, amount in statement.select("unit", "concept", "amount").rows():
        own = [exact for key, exact in lines.items() if key[1:] == (unit, concept)]
        assert amount == sum((100 * exact).quantize(1, ROUND_HALF_UP) for exact in own)


def test_demand_pays_the_whole_cost_to_the_cent(fleet):
    results = fleet[1]
    assert results["cost"]["sct"].sum() == results["ledger"]["amount"].sum() != 0
    paid = results["cost_shares"].group_by("hour").agg(sct=-pl.col("amount").sum()).sort("hour")
    assert_frame_equal(paid, results["cost"].filter(pl.col("sct") != 0).select("hour", "sct"))


@given(st.integers(-(10**12), 10**12), st.lists(st.integers(1, 10**8), min_size=1, max_size=9))
def test_shares_add_up_and_are_within_a_cent_of_exact(total, weights):
    rows = pl.DataFrame({"total": total, "weight": weights, "group": 0, "name": range(len(weights))})
    shares = apportion(rows, "total", "weight", ["group"], "name").sort("name")["share"]
    assert shares.sum() == total
    assert all(abs(share - Fraction(total * w, sum(weights))) < 1 for share, w in zip(shares, weights, strict=True))


@given(st.integers(-(10**15), 10**15), st.integers(1, 10**6) | st.just(2))
def test_division_rounds_half_away_from_zero(numerator, denominator):
    expected = (Decimal(numerator) / denominator).quantize(1, ROUND_HALF_UP)
    assert pl.select(divide(pl.lit(numerator), denominator)).item() == expected


@pytest.mark.parametrize("dtype", [pl.UInt32, pl.Int64, pl.Int128], ids=str)
def test_division_by_a_column_rounds_every_small_quotient_half_away_from_zero(dtype):
    pairs = [(above, below) for above in range(-25, 26) for below in range(1, 13)]
    rows = pl.DataFrame(pairs, {"above": pl.Int64, "below": dtype}, orient="row")
    expected = [(Decimal(above) / below).quantize(1, ROUND_HALF_UP) for above, below in pairs]
    assert rows.select(divide(pl.col("above"), pl.col("below")))["above"].to_list() == expected


@given(st.integers(-(10**8), 10**8) | st.integers(0, 50), st.sampled_from([980, 800, -800, 960, 600, 1000, 1]))
def test_reactive_power_at_a_power_factor_is_exact(active, factor):
    with localcontext(prec=60):
        exact = abs(active) * Decimal(10**6 - factor**2).sqrt() / factor
    assert pl.select(reactive_at(pl.lit(active, pl.Int64), pl.lit(factor * 1000, pl.Int64))).item() == exact.quantize(
        1, ROUND_HALF_UP
    )


@given(st.decimals(-100_000, 100_000, places=4) | st.decimals(-1, 1, places=14))
def test_a_number_is_read_exactly_from_text_and_from_floats(number):
    expected = (number * 1000).quantize(1, ROUND_HALF_UP)
    assert cells.thousandths(pl.Series([str(number)]))[0] == expected
    assert cells.thousandths(pl.Series([float(number)]))[0] == expected


def test_judging_a_few_providers_at_a_time_and_spilling_to_disk_change_no_result(fleet, monkeypatch):
    frames, expected = fleet
    monkeypatch.setattr("pipeline.validation.samples.PIECE_ROWS", expected["samples"].height // 3)
    monkeypatch.setattr("pipeline.spool._IN_MEMORY_BYTES", 1_000)
    for name, rows in results_of(frames).items():
        assert_frame_equal(rows, expected[name])


@pytest.mark.parametrize(
    ("group_rows", "by_time"),
    [(25, False), (1_000_000, False), (25, True)],
    ids=["by row group", "by slice", "in scans"],
)
def test_reading_in_small_batches_changes_no_result(fleet, group_rows, by_time, monkeypatch):
    frames, expected = fleet
    monkeypatch.setattr(table_files, "_GROUP_ROWS", group_rows)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 61)
    shuffled = {table: rows.sample(fraction=1, shuffle=True, seed=3) for table, rows in frames.items()}
    found = results_of(shuffled | {table: shuffled[table].sort("time") for table in (TELEMETRY, SETPOINTS) if by_time})
    for name in ("samples", "hours", "ledger"):
        assert_frame_equal(found[name], expected[name])


def test_a_revision_in_another_batch_brings_back_the_setpoint_before(monkeypatch):
    monkeypatch.setattr(table_files, "_GROUP_ROWS", 2)
    monkeypatch.setattr(parquet, "BATCH_ROWS", 2)
    times = [PERIOD.start - seconds * timedelta(seconds=1) for seconds in (20, 10, 10)]
    rows = {
        "time": times,
        "provider": "D",
        "mode": "Q",
        "value": [1, 2, 2],
        "valid": [True, True, False],
        "revision": [0, 0, 1],
    }
    samples = results_of(rough_fleet(0) | {SETPOINTS: SETPOINTS.conform(pl.DataFrame(rows))})["samples"]
    assert set(samples.filter(provider="D")["setpoint_value"]) == {1}
