"""`simulate`, `check` and `report`."""

import json
import re
import socket

import polars as pl
import pytest

from jobs.simulate.faults import Fault
from tests.support.browser import rendered
from tests.support.cases import case
from tests.support.commands import table, varledger, write_tables

FOUND_AS = {
    Fault.SATURATED: "capacity-shortfall",
    Fault.SLUGGISH: "slow-response",
    Fault.WRONG_SIGN: "inverted-q",
    Fault.LINK_LOST: "incomplete-telemetry",
    Fault.SLOW_CADENCE: "slow-cadence",
    Fault.OUT_OF_RANGE: "out-of-range",
    Fault.FROZEN: "frozen-signal",
    Fault.WRONG_UNITS: "wrong-units",
    Fault.CLOCK_SKEW: "clock-skew",
    Fault.METER_MISMATCH: "meter-mismatch",
}
SCRIPT = "<script>document.title='x'</script>"


def simulate(folder, *options, seed=1):
    varledger("simulate", folder, "--providers", 30, "--seed", seed, "--format", "parquet", *options)
    return json.loads((folder / "simulation.json").read_text())["faults"]


@pytest.mark.parametrize("seed", [1, 2])
def test_a_healthy_fleet_complies_and_has_no_finding(seed, tmp_path):
    simulate(tmp_path / "in", "--healthy", seed=seed)
    varledger("validate", tmp_path / "in", "--out", tmp_path / "out")
    assert set(table(tmp_path / "out", "hours")["state"]) == {"S1"}
    assert table(tmp_path / "out", "findings").is_empty()
    assert varledger("check", tmp_path / "in").out.startswith("0 findings for 30 providers")


def test_the_same_seed_gives_the_same_files_and_other_input_is_not_overwritten(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        varledger("simulate", tmp_path / name, "--providers", 5, "--seed", seed, "--to", "2026-09-15T06:00Z")
    a, b, c = ((tmp_path / name / "telemetry.csv").read_bytes() for name in "abc")
    assert a == b != c
    (tmp_path / "a/simulation.json").unlink()
    assert "were not simulated" in varledger("simulate", tmp_path / "a", expect=2).err


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_each_fault_is_found_on_its_plant_and_nowhere_else(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("check tried to open a connection"))
    faults = simulate(tmp_path / "in", *(part for fault in Fault for part in ("--fault", fault)), seed=seed)
    varledger("check", tmp_path / "in", "--out", tmp_path / "out", expect=1)
    found = set(table(tmp_path / "out", "findings").select("provider", "code").rows())
    assert sorted(faults.values()) == sorted(Fault)
    assert {(provider, FOUND_AS[fault]) for provider, fault in faults.items()} <= found
    assert {provider for provider, _ in found} == faults.keys()
    assert not {
        provider
        for provider, code in found
        if code == "inverted-q" and faults[provider] not in ("wrong-sign", "frozen")
    }


def test_data_docs_name_the_provider_as_text_and_fetch_no_image(tmp_path):
    folder = write_tables(
        tmp_path / "in",
        providers=f"provider,unit,service,capability,p_max_mw,u_nominal_kv\n{SCRIPT},U,realtime,ted749,9,30",
        telemetry=f"time,provider,p_mw,q_mvar,u_kv\n2026-09-15T10:00Z,{SCRIPT},1,0,0.03",
        setpoints="time,provider,mode,value",
    )
    assert "wrong-units" in varledger("check", folder, "--out", tmp_path / "out", expect=1).out
    pages = "".join(page.read_text() for page in (tmp_path / "out/data-docs").rglob("*.html"))
    assert "document.title" in pages
    assert SCRIPT not in pages
    assert "dataContextId" not in pages
    assert not re.search(r'<img[^>]*src="http', pages)


def test_the_report_in_a_browser_at_5000_providers(tmp_path):
    names = pl.Series("provider", [SCRIPT, *(f"P{number:04}" for number in range(1, 5_000))])
    plants = names.to_frame().with_columns(time=pl.lit("2026-09-15T10:00Z"))
    (folder := tmp_path / "in").mkdir()
    for name, rows in {
        "providers": plants.drop("time").with_columns(
            unit="provider", service=pl.lit("realtime"), capability=pl.lit("ted749"), p_max_mw=100, u_nominal_kv=400
        ),
        "telemetry": plants.with_columns(p_mw=50, q_mvar=pl.when(provider=SCRIPT).then(5).otherwise(20), u_kv=400),
        "setpoints": plants.with_columns(mode=pl.lit("Q"), value=20),
        "prices": plants.head(1).select("time", eur_mwh=1),
    }.items():
        rows.write_csv(folder / f"{name}.csv")
    varledger("validate", folder, "--out", tmp_path / "out", "--set", "sampling.max_age_s=3600")
    varledger("report", "--results", tmp_path / "out", "--out", tmp_path / "report.html")
    page = rendered(tmp_path / "report.html", tmp_path)
    assert "<title>Voltage control" in page
    assert page.count("<script") == 1
    assert "5000 of 5000 providers" in page
    assert 30 < int(re.search(r'data-drawn="(\d+)"', page)[1]) < 40
    # One plant is short by 15 at 2.4 €/Mvarh; 4,999 are paid for 20 at 2.
    assert re.search(r"<td>&lt;script&gt;.*-36.00 €.*short of the band \(100%\)", page)
    assert "199,924.00 €" in page
    narrowed = rendered(tmp_path / "report.html", tmp_path, "#P499")
    assert "10 of 5000 providers" in narrowed
    assert narrowed.count('<tr hidden="">') == 4_990


def test_the_regulator_s_figures(tmp_path):
    example = case("joint-node")
    varledger("validate", example.folder / "in", "--out", tmp_path / "out", *example.options)
    varledger("report", "--results", tmp_path / "out", "--out", tmp_path / "report.html", "--regulator")
    words = " ".join(re.sub(r"<[^>]+>", " ", (tmp_path / "report.html").read_text()).split())
    # Five plants of 220 MW in two nodes. Paid 40 + 48; penalised 14.40 + 149.76.
    assert "realtime 5 220.000" in words
    assert "realtime 2 2 2 0 50.0% 25.000 25.000" in words
    assert "Paid 88.00 € Penalties -164.16 € Cost of the service -76.16 €" in words
