"""Prices, findings, and what happens when something that money needs is missing."""

import shutil
from datetime import UTC, datetime
from decimal import Decimal

import polars as pl
import pytest

from pipeline.ingest.folder import Folder
from pipeline.settlement.prices import hourly_means
from schemas.inputs import PRICES
from tests.support.cases import case
from tests.support.commands import real, table, varledger, write_tables


@pytest.fixture
def night(tmp_path):
    return shutil.copytree(case("night").folder / "in", tmp_path / "in")


def means(folder):
    return dict(hourly_means(Folder(folder).reference()[PRICES]).rows())


def omie_file(folder, day, spain, version=1, end="*\r\n"):
    (folder / "prices").mkdir(parents=True, exist_ok=True)
    lines = "".join(f"{day.replace('-', ';')};{period};-1;{price};\r\n" for period, price in enumerate(spain, 1))
    (folder / "prices" / f"marginalpdbc_{day.replace('-', '')}.{version}").write_text(f"MARGINALPDBC;\r\n{lines}{end}")


def test_omie_hourly_and_quarter_hourly_files_and_their_versions(tmp_path):
    omie_file(tmp_path, "2025-09-30", range(24))
    omie_file(tmp_path, "2025-10-01", [0] * 96)
    omie_file(tmp_path, "2025-10-01", range(1, 97), version=2)
    found = means(tmp_path)
    assert len(found) == 48
    assert found[datetime(2025, 9, 30, 21, tzinfo=UTC)] == 23
    assert found[datetime(2025, 10, 1, 21, tzinfo=UTC)] == Decimal("94.5")


def test_an_omie_file_cut_short_does_not_pass_for_an_hourly_one(night):
    (night / "prices.csv").unlink()
    omie_file(night, "2026-09-15", range(24), end="")
    assert "it is incomplete" in varledger("validate", night, "--out", night / "out", expect=2).err


def test_omie_s_own_files(tmp_path):
    (tmp_path / "prices").mkdir()
    for path in real("omie").glob("marginalpdbc_*"):
        (tmp_path / "prices" / path.name).symlink_to(path)
    found = means(tmp_path)
    assert len(found) == 24 + 25 + 23 + 24
    assert found[datetime(2025, 10, 26, 0, tzinfo=UTC)] == Decimal("63.1125")
    assert found[datetime(2025, 10, 26, 1, tzinfo=UTC)] == Decimal("57.35")
    assert found[datetime(2026, 3, 29, 17, tzinfo=UTC)] == Decimal("0.62")


@pytest.mark.parametrize("dropped", [["10:30"], ["10:15", "10:30", "10:45"], ["10:00", "10:15", "10:30", "10:45"]])
def test_a_missing_price_is_refused_by_its_hour(night, dropped):
    lines = (night / "prices.csv").read_text().splitlines(keepends=True)
    (night / "prices.csv").write_text("".join(line for line in lines if line[11:16] not in dropped))
    refusal = varledger("validate", night, "--out", night / "out", expect=2).err
    assert "no price for the hour 2026-09-15T10:00:00Z" in refusal
    assert not (night / "out").exists()


def test_a_price_is_not_needed_for_a_producing_hour(tmp_path):
    folder = shutil.copytree(case("nine-of-twelve").folder / "in", tmp_path / "in")
    write_tables(folder, prices="time,eur_mwh")
    varledger("validate", folder, "--out", tmp_path / "out")
    assert table(tmp_path / "out", "ledger")["amount"].to_list() == ["29.75", "-10.20"]


def test_each_line_keeps_its_energy_price_and_clause(night):
    # PMA = (−20 + 40 + 60 + 80) / 4 = 40, and 0.05 × 1.15 × 40 + 5 = 7.3.
    varledger("validate", night, "--out", night / "out")
    line = table(night / "out", "ledger").select("concept", "amount", "currency", "quantity", "price", "clause").row(0)
    assert line == ("DCQO", "43.80", "EUR", "6.000", "7.3", "P.O. 14.4 §29.2")


def test_a_line_is_summed_exactly_and_rounded_once(tmp_path):
    # Each plant earns 0.002 × 2 = 0.004 €, which alone rounds to nothing. Together they make 0.008.
    folder = write_tables(
        tmp_path / "in",
        providers="provider,unit,service,capability,p_max_mw,u_nominal_kv\nA,U,realtime,ted749,9,30\nB,U,realtime,ted749,9,30",
        telemetry="time,provider,p_mw,q_mvar,u_kv\n2026-09-15T10:00Z,A,1,0.002,30\n2026-09-15T10:00Z,B,1,0.002,30",
        setpoints="time,provider,mode,value\n2026-09-15T10:00Z,A,Q,0.002\n2026-09-15T10:00Z,B,Q,0.002",
        prices="time,eur_mwh",
    )
    varledger("validate", folder, "--out", tmp_path / "out", "--set", "sampling.max_age_s=3600")
    assert table(tmp_path / "out", "ledger")["amount"].to_list() == ["0.01"]


def findings_of(name, tmp_path):
    outcome = varledger("validate", case(name).folder / "in", "--out", tmp_path, *case(name).options)
    found = table(tmp_path, "findings")
    assert all(code in outcome.err for code in found["code"])
    return found.select("code", "provider", "time").rows()


def test_a_missing_meter_value_is_a_finding(tmp_path):
    assert findings_of("power-factor", tmp_path) == [("missing-meter", "A", "2026-09-15T14:00:00Z")]


def test_additional_capacity_that_is_not_priced_is_a_finding(tmp_path):
    assert findings_of("saturation", tmp_path) == [("additional-not-priced", "A", "2026-09-15T11:00:00Z")]


def test_an_unearned_daily_payment_says_why(tmp_path):
    varledger("validate", case("daily-payment").folder / "in", "--out", tmp_path, *case("daily-payment").options)
    daily = table(tmp_path, "ledger_details").filter(concept="DCQODI")
    notes = dict(daily.select("provider", "note").rows())
    assert notes["HALF"] is None
    assert "Mvarh were given without production" in notes["LESS"]
    assert "0 of 96 samples without production were witnessed" in notes["MANUAL"]
    assert set(daily["provisional"]) == {"true"}


def test_a_connection_is_reported_but_not_charged_until_the_operator_says(tmp_path):
    example = case("connection")
    varledger("validate", example.folder / "in", "--out", tmp_path, *example.options[:4])
    assert table(tmp_path, "findings").filter(code="connection-over-threshold")["provider"].to_list() == ["X", "Y"]
    assert table(tmp_path, "ledger").is_empty()


def test_the_registry_s_thresholds_minimum_stay_and_strangers(tmp_path):
    folder = write_tables(
        tmp_path / "in",
        providers="""provider,unit,service,capability,p_max_mw,u_nominal_kv,pps,valid_from,valid_to
        SMALL,U,realtime,ted749,4.999,30,,,
        ENOUGH,U,realtime,ted749,5,30,,,
        TINY,U,fixed-setpoint,ted749,0.999,30,,,
        MEMBER,U,realtime,ted749,2,30,NODE,,
        BIG,U,realtime,ted749,20,30,NODE,,
        HASTY,U,realtime,ted749,20,30,,2026-08-16,2026-09-14
        HASTY,U,fixed-setpoint,ted749,20,30,,2026-09-15,
        PATIENT,U,realtime,ted749,20,30,,2026-08-15,2026-09-14
        PATIENT,U,fixed-setpoint,ted749,20,30,,2026-09-15,""",
        telemetry="time,provider,p_mw,q_mvar,u_kv\n2026-09-15T10:02Z,STRANGER,1,0,30",
        setpoints="time,provider,mode,value",
    )
    varledger("validate", folder, "--out", tmp_path / "out", "--from", "2026-09-15", "--to", "2026-09-15")
    assert set(table(tmp_path / "out", "findings").select("code", "provider").rows()) == {
        ("below-power-threshold", "SMALL"),
        ("below-power-threshold", "TINY"),
        ("short-stay", "HASTY"),
        ("unregistered-provider", "STRANGER"),
    }


def test_a_whole_month_is_not_provisional_and_each_month_is_judged_alone(tmp_path):
    # One witnessed sample in February, while producing, and none in March. The link is OFF otherwise.
    folder = write_tables(
        tmp_path / "in",
        providers="provider,unit,service,capability,p_max_mw,u_nominal_kv\nA,U,fixed-setpoint,ted749,10,30",
        telemetry="time,provider,p_mw,q_mvar,u_kv\n2026-02-10T10:00Z,A,5,0,30",
        setpoints="time,provider,mode,value\n2026-02-10T10:00Z,A,Q,0\n2026-02-10T10:01Z,A,OFF,",
        prices="time,eur_mwh",
    )
    varledger("validate", folder, "--out", tmp_path / "out", "--from", "2026-02-01", "--to", "2026-03-01")
    statement = table(tmp_path / "out", "statement").select("month", "concept", "amount", "lines", "provisional")
    assert statement.rows() == [("2026-02", "DCQBDI", "196.00", "28", "false")]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_statement_for_each_unit(night, suffix):
    varledger("validate", night, "--out", night / "out")
    varledger(
        "statement", "--month", "2026-09", "--results", night / "out", "--out", night / "bills", "--format", suffix
    )
    path = night / "bills" / f"2026-09_UP_A.{suffix}"
    rows = pl.read_csv(path) if suffix == "csv" else pl.read_excel(path)
    assert rows.select("concept", "amount").rows() == [("DCQO", 43.8), ("OPQOIN", -132.0), ("TOTAL", -88.2)]
    assert len(list((night / "bills").iterdir())) == 2


def test_joining_a_node_at_midday_keeps_the_daily_payment(tmp_path):
    folder = write_tables(
        tmp_path / "in",
        providers="""provider,unit,service,capability,p_max_mw,u_nominal_kv,pps,valid_from,valid_to
        A,U,realtime,ted749,100,400,,,2026-09-15T10:00Z
        A,U,realtime,ted749,100,400,N,2026-09-15T10:00Z,""",
        telemetry="time,provider,p_mw,q_mvar,u_kv\n2026-09-15T10:00Z,N,5,0,400",
        setpoints="time,provider,mode,value\n2026-09-15T10:00Z,N,Q,0\n2026-09-15T10:01Z,N,OFF,",
        prices="time,eur_mwh",
    )
    varledger("validate", folder, "--out", tmp_path / "out", "--from", "2026-09-15", "--to", "2026-09-15")
    assert table(tmp_path / "out", "ledger").select("concept", "amount").rows() == [("DCQODI", "270.00")]


def test_an_override_for_nobody_is_pointed_out(night):
    (night / "p.toml").write_text('[[change]]\nprovider = "AA"\nsetpoint.gain = 9')
    outcome = varledger("validate", night, "--out", night / "out", "--parameters", night / "p.toml")
    assert "setpoint.gain changes nothing, because 'AA' is not a provider" in outcome.err
