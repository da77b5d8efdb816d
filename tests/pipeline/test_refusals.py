"""Bad input: exit 2, the place and the remedy, and no output."""

import shutil
from datetime import UTC, datetime
from functools import partial

import polars as pl
import pytest

from pipeline.ingest import parquet
from pipeline.ingest.folder import Folder
from pipeline.rulebooks.rules import Rules
from pipeline.thinning import setpoints_to_keep
from schemas.errors import Refusal
from schemas.inputs import SETPOINTS
from tests.support.cases import case
from tests.support.commands import varledger, write_tables

T = "time,provider,p_mw,q_mvar,u_kv\n2026-09-15T10:00Z,A,50,20,400\n"
P = "provider,unit,service,capability,p_max_mw,u_nominal_kv"
A = "A,UP,realtime,ted749,100,400"
BAD = [
    ("telemetry", T + "2026-09-15T10:05Z,A,50,abc,400", "line 3, column q_mvar: 'abc' is not a number. Write it"),
    ("telemetry", T + "\n\n2026-09-15T10:05Z,A,50,inf,400", "line 5, column q_mvar"),
    ("telemetry", T + "yesterday,A,50,20,400", "line 3, column time: 'yesterday' is not a time"),
    ("telemetry", T + "2026-09-15T10:05Z,,50,20,400", "line 3, column provider: the cell is empty"),
    ("telemetry", T + "2026-09-15T10:05Z,A,50,20,400000", "line 3, column u_kv: '400000' is outside 0 to 2000"),
    ("telemetry", T + "2026-09-15T10:05Z,A,1e300,20,400", "line 3, column p_mw: '1e300' is outside"),
    ("telemetry", T + "2026-09-15T10:05Z,A,50,20", "line 3, column u_kv: 4 fields under 5 headers"),
    (
        "telemetry",
        T + "2026-07-01T10:00Z,A,50,2,-3,1,402,5",
        "line 3, column u_kv: 8 fields under 5 headers. Use decimal points",
    ),
    ("telemetry", T + "2026-03-29 02:30,A,50,20,400", "line 3, column time: the clock change"),
    ("telemetry", T + "0026-09-15T10:05Z,A,50,20,400", "line 3, column time"),
    ("telemetry", T + '2026-09-15T10:05Z,"A,50,20,400', "line 3: broken CSV"),
    ("telemetry", "time,provider,p_mw,q_mvar\n", "line 1: the column u_kv is missing"),
    ("telemetry", "time,provider,p_mw,q_mvar,u_kv,u_kv\n", "line 1: the column u_kv appears twice"),
    ("telemetry", "time,provider,p_mw,q_mvar,u_kv,regulatin\n", "Rename it to regulating"),
    ("telemetry", "", "line 1: there is no header"),
    (
        "setpoints",
        "time,provider,mode,value\n2026-09-15T10:00Z,A,X,1",
        "line 2, column mode: 'X' is not known. Use one of U, Q",
    ),
    (
        "setpoints",
        "time,provider,mode,value\n2026-09-15T10:00Z,A,PF,1.2",
        "line 2, column value: '1.2' is not a power factor",
    ),
    ("setpoints", "time,provider,mode,value,valid\n2026-09-15T10:00Z,A,Q,1,maybe", "line 2, column valid"),
    ("providers", f"{P}\nA,UP,realtime,ted749,0,400", "line 2, column p_max_mw"),
    ("providers", f"{P}\nA,UP,realtime,synchronous,100,400", "line 2, column p_min_mw: the cell is empty"),
    ("providers", f"{P},p_min_mw\nA,UP,basic-voltage,synchronous,100,132,9", "line 2, column uc_kv"),
    ("providers", f"{P}\n{A}\nA,OTHER,realtime,ted749,100,400", "line 3, column unit: it contradicts"),
    (
        "providers",
        f"{P},valid_from,valid_to\n{A},,2026-09-15\n{A},2026-09-15,",
        "line 3, column valid_from: 'A' already has a row",
    ),
    (
        "providers",
        f"{P},pps\n{A},N\nB,UP,fixed-setpoint,ted749,9,400,N",
        "column service: the members of the joint node 'N' disagree",
    ),
    (
        "providers",
        f"{P},pps,q_gen_mvar\n{A},N,\nN,UP,realtime,ted749,9,400,,5",
        "line 3, column provider: 'N' is a joint node",
    ),
    (
        "modules",
        "provider,module,capability,p_max_mw\nB,pv,ted749,9",
        "line 2, column provider: 'B' is not in providers",
    ),
    (
        "capabilities",
        "provider,p_mw,u_kv,gen_mvar,abs_mvar\nA,0,380,1,1\nA,9,420,1,1",
        "line 2, column u_kv: the table of 'A' has gaps",
    ),
    ("connections", "connection,provider,u_nominal_kv,access_mw,agreed_percent\nX,A,400,9,99", "do not add up to 100"),
    ("additional", "hour,provider,gen_mvar,abs_mvar\n2026-09-15T10:00Z,A,0,-5", "line 2, column abs_mvar"),
    (
        "meters",
        "hour,provider,p_mwh,q_mvarh\n2026-09-15T10:15Z,A,0,5",
        "line 2, column hour: '2026-09-15T10:15Z' is not the start",
    ),
    ("prices", "time,eur_mwh\n2026-09-15T10:00Z,", "line 2, column eur_mwh: the cell is empty"),
]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(case("nine-of-twelve").folder / "in", tmp_path / "in")


@pytest.mark.parametrize(("name", "text", "said"), BAD)
def test_a_bad_cell_is_refused_by_file_line_and_column(folder, name, text, said):
    (folder / f"{name}.csv").write_text(text)
    refusal = varledger("validate", folder, "--out", folder.parent / "out", expect=2).err
    assert f"{name}.csv, " in refusal
    assert said in refusal
    assert [path.name for path in folder.parent.iterdir()] == ["in"]


@pytest.mark.parametrize("name", ["providers", "telemetry", "setpoints"])
def test_a_table_that_a_service_needs_must_exist(folder, name):
    (folder / f"{name}.csv").unlink()
    assert f"there is no {name} table" in varledger("validate", folder, "--out", folder / "out", expect=2).err


def test_a_damaged_parquet_file_is_refused(folder):
    (folder / "telemetry.csv").rename(folder / "telemetry.parquet")
    assert (
        "telemetry.parquet: not a readable Parquet"
        in varledger("validate", folder, "--out", folder / "out", expect=2).err
    )


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--from", "2026-09-15T10:30Z"], "--from: 2026-09-15T10:30Z is not the start of an hour"),
        (["--to", "soon"], "--to: 'soon' is not a date or a time"),
        (["--from", "2026-09-16", "--to", "2026-09-14"], "is empty"),
        (["--from", "2026-10-25T02:00"], "the clock change repeats"),
        (["--rules", "po74-1999"], "there is no rulebook 'po74-1999'"),
    ],
)
def test_a_bad_option_is_refused(folder, options, said):
    assert said in varledger("validate", folder, "--out", folder / "out", *options, expect=2).err


def test_a_refusal_leaves_an_earlier_result_as_it_was(folder, tmp_path):
    varledger("validate", folder, "--out", tmp_path / "out")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    write_tables(folder, prices="time,eur_mwh\nsoon,1")
    varledger("validate", folder, "--out", tmp_path / "out", expect=2)
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_a_mistyped_year_does_not_stretch_the_period(folder):
    (folder / "telemetry.csv").write_text(T + "2062-09-15T10:00Z,A,50,20,400")
    refusal = varledger("validate", folder, "--out", folder / "out", expect=2).err
    assert "the data jumps from 2026-09-15 to 2062-09-15" in refusal


@pytest.mark.parametrize("dtype", [pl.Decimal(18, 3), pl.Decimal(38, 3), pl.Float64, pl.Int32], ids=str)
@pytest.mark.parametrize(("mode", "value"), [("U", -1), ("PF", 0), ("Q", 2_000_000), ("X", 1)])
def test_a_bad_parquet_setpoint_is_refused_even_if_it_would_bind_no_sample(tmp_path, dtype, mode, value):
    times = [datetime(2026, 9, 15, 10, 0, second, tzinfo=UTC) for second in range(1, 7)]
    modes, values = ["Q", "PF", mode, "PF", "U", "Q"], pl.Series([-50, -1, value, 1, 400, 0]).cast(dtype)
    rows = pl.DataFrame({"time": times, "provider": "A", "mode": modes, "value": values})
    rows.write_parquet(tmp_path / "setpoints.parquet")
    with pytest.raises(Refusal, match=f"row 3, column {'mode' if mode == 'X' else 'value'}"):
        list(Folder(tmp_path).batches(SETPOINTS, partial(setpoints_to_keep, rules=Rules(), in_full=())))


@pytest.mark.parametrize(("column", "value"), [("u_kv", 400_000.0), ("q_mvar", float("-inf")), ("provider", "A\tB")])
@pytest.mark.parametrize("batch_rows", [4, 100], ids=["a large file", "a small one"])
def test_a_bad_parquet_row_is_refused_even_if_it_would_be_no_sample(folder, column, value, batch_rows, monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_ROWS", batch_rows)
    times = [datetime(2026, 9, 15, 10, minute, tzinfo=UTC) for minute in range(11)]
    rows = pl.DataFrame({"time": times, "provider": "A", "p_mw": 1.0, "q_mvar": float("nan"), "u_kv": 400.0})
    rows[2, column] = value
    (folder / "telemetry.csv").unlink()
    rows.write_parquet(folder / "telemetry.parquet", row_group_size=4)
    assert f"row 3, column {column}" in varledger("validate", folder, "--out", folder / "out", expect=2).err
