import hashlib
import json
import os
import shutil
import subprocess
import zipfile

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from schemas.inputs import PROVIDERS, TELEMETRY
from schemas.outputs import HOURS, LEDGER, LEDGER_DETAILS, SAMPLES
from sinks.files import read_result
from tests.support.cases import case
from tests.support.commands import COMMAND, assert_same_results, table, varledger
from tests.support.fleets import PERIOD, rough_fleet, write_fleet

NIGHT = case("night").folder / "in"


@pytest.mark.parametrize("suffix", ["parquet", "xlsx"])
def test_every_format_holds_the_same_results(suffix, tmp_path):
    for each in ("csv", suffix):
        varledger("validate", NIGHT, "--out", tmp_path / each, "--format", each)
    for result in (SAMPLES, HOURS, LEDGER, LEDGER_DETAILS):
        assert_frame_equal(read_result(tmp_path / suffix, result), read_result(tmp_path / "csv", result))


def test_every_input_format_gives_the_same_results(tmp_path):
    frames, span = rough_fleet(7), ["--from", PERIOD.start.isoformat(), "--to", PERIOD.end.isoformat()]
    for suffix in ("csv", "parquet", "xlsx"):
        varledger(
            "validate", write_fleet(tmp_path / suffix, frames, suffix), *span, "--out", tmp_path / f"{suffix}-out"
        )
        assert_same_results(tmp_path / "csv-out", tmp_path / f"{suffix}-out")
    # A table may also be a folder of files, here with floats and local times.
    (tmp_path / "parquet/telemetry.parquet").unlink()
    (tmp_path / "parquet/telemetry").mkdir()
    floats = frames[TELEMETRY].with_columns(pl.col("p_mw", "q_mvar", "u_kv") / 1000)
    floats.head(99).write_csv(tmp_path / "parquet/telemetry/b.csv")
    local = pl.col("time").dt.convert_time_zone("Europe/Madrid").dt.replace_time_zone(None)
    floats.slice(99).with_columns(local).write_parquet(tmp_path / "parquet/telemetry/a.parquet")
    varledger("validate", tmp_path / "parquet", *span, "--out", tmp_path / "mixed-out")
    assert_same_results(tmp_path / "csv-out", tmp_path / "mixed-out")


def test_the_machine_s_time_zone_changes_no_byte(tmp_path):
    for zone in ("UTC", "Atlantic/Canary"):
        command = [
            COMMAND,
            "validate",
            case("autumn-day").folder / "in",
            "--out",
            tmp_path / zone[0],
            "--from",
            "2025-10-26",
        ]
        subprocess.run(command, env=os.environ | {"TZ": zone}, check=True, capture_output=True)
    assert all(path.read_bytes() == (tmp_path / "A" / path.name).read_bytes() for path in (tmp_path / "U").iterdir())


def test_run_json_records_the_parameters_and_the_hashes(tmp_path):
    varledger("validate", NIGHT, "--out", tmp_path, "--set", "setpoint.gain=25")
    run = json.loads((tmp_path / "run.json").read_text())
    assert run["period"] == {"from": "2026-09-15T10:00:00Z", "to": "2026-09-15T12:00:00Z"}
    assert {"key": "setpoint.gain", "value": "25", "source": "--set"} in run["parameters"]
    assert run["inputs"]["prices.csv"] == hashlib.sha256((NIGHT / "prices.csv").read_bytes()).hexdigest()
    assert run["results"]["hours.csv"] == hashlib.sha256((tmp_path / "hours.csv").read_bytes()).hexdigest()


def test_an_earlier_ledger_does_not_outlive_a_run_without_prices(tmp_path):
    folder = shutil.copytree(NIGHT, tmp_path / "in")
    varledger("validate", folder, "--out", tmp_path / "out")
    (folder / "prices.csv").unlink()
    varledger("validate", folder, "--out", tmp_path / "out")
    assert not (tmp_path / "out/ledger.csv").exists()


def test_a_formula_stays_text_in_csv_and_xlsx(tmp_path):
    names = {"A": "=1+1", "B": "@SUM(A1)"}
    frames = {
        each: rows.with_columns(pl.col("provider").replace(names)) if "provider" in rows else rows
        for each, rows in rough_fleet(1).items()
    }
    frames[PROVIDERS] = frames[PROVIDERS].with_columns(pl.col("unit").replace("U1", "../=2+2"))
    folder = write_fleet(tmp_path / "in", frames, "csv")
    for suffix in ("csv", "xlsx"):
        varledger(
            "validate",
            folder,
            "--from",
            PERIOD.start.isoformat(),
            "--to",
            PERIOD.end.isoformat(),
            "--out",
            tmp_path / suffix,
            "--format",
            suffix,
        )
        assert set(names.values()) < set(read_result(tmp_path / suffix, HOURS)["provider"])
    assert "'=1+1" in table(tmp_path / "csv", "hours")["provider"]
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "xlsx/hours.xlsx").read("xl/worksheets/sheet1.xml")
    varledger("statement", "--month", "2026-09", "--results", tmp_path / "csv", "--out", tmp_path / "bills")
    assert (tmp_path / "bills/2026-09_..%2F%3D2%2B2.csv").exists()
