"""Single rules, on a plant of 100 MW at 400 kV: Qmax 30, narrow 1.5, wide 4.5."""

import pytest

from tests.support.commands import table, varledger, write_tables

PLANT = "provider,unit,service,capability,p_max_mw,u_nominal_kv\nA,UP,realtime,ted749,100,400"
TELEMETRY = "time,provider,p_mw,q_mvar,u_kv,valid,regulating,revision\n"
SETPOINTS = "time,provider,mode,value,valid,revision\n"


def at(rows):
    return "".join(f"2026-09-15T{row.replace(',', 'Z,A,', 1)}\n" for row in rows)


@pytest.fixture
def judge(tmp_path):
    def run(readings, setpoints, *assignments, name="samples"):
        folder = write_tables(
            tmp_path / "in", providers=PLANT, telemetry=TELEMETRY + at(readings), setpoints=SETPOINTS + at(setpoints)
        )
        options = [part for assignment in assignments for part in ("--set", assignment)]
        varledger(
            "validate",
            folder,
            "--out",
            tmp_path / "out",
            "--from",
            "2026-09-15T10:00Z",
            "--to",
            "2026-09-15T11:00Z",
            *options,
        )
        return table(tmp_path / "out", name)

    return run


def test_the_operating_mode_of_each_kind_of_sample(judge):
    readings = [
        "10:05,50,20,400,,,",
        "10:10,50,9,400,,,",
        "10:15,50,20,400,,false,",
        "10:20,50,20,,,,",
        "10:25,50,30,400,,,",
    ]
    samples = judge(readings, ["10:05,Q,20,,", "10:25,Q,50,,", "10:30,OFF,,,"]).head(7)
    assert samples.select("outcome", "operating_mode", "reason").rows() == [
        ("excluded", "OFF", "no-setpoint"),
        ("complies", "CUMPLE", "in-band"),
        ("fails", "INCUMPLE", "below-band"),
        ("complies", "ALERTA", "in-band"),
        ("invalid", "ALERTA", "signal-missing"),
        ("saturated", "SATURADO", "at-capacity"),
        ("excluded", "OFF", "setpoint-off"),
    ]


def test_a_held_setpoint_is_the_one_at_the_first_disturbed_instant(judge):
    readings = ["10:00,50,20,400,,false,", "10:05,50,20,400,,false,", "10:10,50,20,400,,,"]
    samples = judge(readings, ["09:58,Q,20,,", "10:02,Q,-9,,"]).head(3)
    assert samples.select("q_required_mvar", "setpoint_basis").rows() == [
        ("20.000", "held"),
        ("20.000", "held"),
        ("-9.000", "latest"),
    ]


def test_a_revision_can_invalidate_the_last_valid_setpoint(judge):
    samples = judge(["10:00,50,5,400,,,"], ["09:58,Q,5,,", "09:59,Q,20,true,0", "09:59,Q,20,false,1"])
    assert samples.select("q_required_mvar", "disturbance").row(0) == ("5.000", "setpoint-not-valid")


def test_the_higher_revision_wins_and_a_conflict_goes_to_the_greatest(judge):
    readings = ["10:00,50,29,400,,,0", "10:00,50,20,400,,,1", "10:05,50,,400,,,", "10:05,50,-7,400,,,"]
    readings += ["10:07,50,1,400,,,", "10:07,50,2,400,,,"]
    assert judge(readings, ["10:00,Q,20,,"])["q_mvar"].head(2).to_list() == ["20.000", "-7.000"]
    assert judge(readings, ["10:00,Q,20,,"], name="findings").select("code", "time").rows() == [
        ("conflicting-readings", "2026-09-15T10:05:00Z"),
        ("conflicting-readings", "2026-09-15T10:07:00Z"),
    ]


def test_a_power_factor_setpoint_generates_or_absorbs_by_its_sign(judge):
    samples = judge(["10:00,50,0,400,,,", "10:05,50,0,400,,,"], ["10:00,PF,0.98,,", "10:05,PF,-0.98,,"])
    assert samples["q_required_mvar"].head(2).to_list() == ["10.153", "-10.153"]


def test_a_dead_band_is_taken_off_the_voltage_error(judge):
    # (4 − 1) / 400 × 30 × 30 = 6.75; within 1 kV, nothing.
    readings = ["10:00,50,0,400,,,", "10:05,50,0,408,,,", "10:10,50,0,403.5,,,"]
    samples = judge(readings, ["10:00,U,404,,"], "setpoint.dead_band_kv=1")
    assert samples["q_required_mvar"].head(3).to_list() == ["6.750", "-6.750", "0.000"]


def test_more_samples_per_hour(judge):
    # Q is right for 45 minutes: 45 of 60 samples is S1, with 45 × 20 / 60 = 15.
    readings = [f"10:{minute:02},50,{20 if minute < 45 else 0},400,,," for minute in range(60)]
    hour = judge(readings, ["10:00,Q,20,,"], "sampling.samples_per_hour=60", name="hours")
    assert hour.select("state", "analysed", "compliant", "ret_gen_mvarh").row(0) == ("S1", "60", "45", "15.000")


def test_a_study_leaves_out_samples_taken_during_a_fast_voltage_change(judge):
    # 0.005 pu is 2 kV. The first swing is 2.001; the second is exactly 2; the third is a minute old.
    readings = ["09:59:30,50,0,402.001,,,", "10:00,50,0,400,,,", "10:04:30,50,0,402,,,", "10:05,50,0,400,,,"]
    readings += ["10:09,50,0,420,,,", "10:10,50,0,400,,,"]
    samples = judge(readings, ["09:59,Q,20,,"], "study.voltage_window_s=60").head(3)
    assert samples["reason"].to_list() == ["fast-voltage-change", "below-band", "below-band"]


def test_a_study_judges_against_the_moving_mean_of_q_required(judge):
    # Three readings in the last minute, under setpoints of 10, 10 and 25: the mean is 15.
    readings = ["09:59:00,50,0,400,,,", "09:59:20,50,10,400,,,", "09:59:40,50,10,400,,,", "10:00,50,15,400,,,"]
    samples = judge(readings, ["09:58:50,Q,-30,,", "09:59:10,Q,10,,", "09:59:50,Q,25,,"], "study.required_mean_s=60")
    assert samples.select("outcome", "q_required_mvar").row(0) == ("complies", "15.000")


def hours_of(tmp_path, *options, **tables):
    folder = write_tables(tmp_path / "in", **tables)
    varledger("validate", folder, "--out", tmp_path / "out", "--set", "sampling.max_age_s=3599", *options)
    return table(tmp_path / "out", "hours")


def test_a_setpoint_of_an_earlier_service_is_no_emergency_instruction(tmp_path):
    hours = hours_of(
        tmp_path,
        providers="""provider,unit,service,capability,p_max_mw,u_nominal_kv,p_min_mw,valid_from,valid_to
        A,UP,realtime,synchronous,100,400,20,,2026-08-31
        A,UP,basic-voltage,synchronous,100,400,20,2026-09-01,""",
        telemetry=TELEMETRY + at(["10:00,50,0,400,,,"]),
        setpoints=SETPOINTS + "2026-08-20T00:00Z,A,U,412,,\n" + at(["10:30,Q,9,,"]),
    )
    assert hours.select("state", "compliant").rows() == [("S1", "12")]
    assert table(tmp_path / "out", "findings")["code"].to_list() == ["instruction-not-judged"]


def test_any_of_two_overlapping_notices_can_be_met(tmp_path):
    hours = hours_of(
        tmp_path,
        providers=PLANT.replace("realtime", "fixed-setpoint"),
        telemetry=TELEMETRY + at(["10:00,50,20,400,,,", "11:00,50,-20,400,,,", "12:00,50,9,400,,,"]),
        setpoints="""time,provider,mode,value,notified
        2026-09-01,A,Q,0,
        2026-09-16,A,Q,20,2026-09-14
        2026-09-17,A,Q,-20,2026-09-15""",
    )
    assert hours["state"].to_list() == ["S1", "S1", "S2"]


@pytest.mark.parametrize(("rulebook", "q_max"), [("po74-2026", "60.000"), ("po74-2025", "30.000")])
def test_a_hybrid_s_q_max_is_of_its_modules_only_since_2026(tmp_path, rulebook, q_max):
    modules = "provider,module,capability,p_max_mw\nA,solar,ted749,100\nA,battery,ted749,100"
    tables = {"providers": PLANT, "modules": modules, "telemetry": TELEMETRY + at(["10:00,50,0,400,,,"])}
    hours_of(tmp_path, "--rules", rulebook, setpoints=SETPOINTS, **tables)
    assert set(table(tmp_path / "out", "samples")["q_max_mvar"]) == {q_max}
