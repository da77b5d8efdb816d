"""P.O. 7.4 §6.2 and §8, through `qualify` and `responses`. Qmax is 30 Mvar, so Rq is 3 Mvar/min and Ru 1.32 kV/min."""

from math import exp, log, pi, sin, sqrt

import polars as pl
import pytest

from tests.support.commands import table, varledger, write_tables
from tests.support.manuals import follow_manual
from tests.support.regulators import Plant, at, first_order, second_order, write_plants

READING_S = 4
HOSTILE = "<img src=x onerror=alert(1)>[bold]{x}"
SIX = (28, 40, 0, -28, -40, -10)


def steps(*values, mode="Q", seconds=160):
    return [(mode, value, seconds) for value in values]


def in_kv(*mvar):
    """Annex 2 at a steady 400 kV: 2.25 Mvar for each kV."""
    return [round(400 + q / 2.25, 3) for q in mvar]


class Results:
    def __init__(self, folder, command, plants, *options, expect=1):
        self.folder = folder / "out"
        self.out = varledger(
            command, write_plants(folder / "in", plants), "--out", self.folder, *options, expect=expect
        ).out

    def _rows(self, name, provider):
        rows = table(self.folder, name).filter(provider=provider)
        numbers = pl.col("^.*_(s|mvar|mw|percent|min)$", "round", "phase").cast(pl.Float64)
        return rows.with_columns(numbers).rows(named=True)

    def steps(self, provider):
        return self._rows("responses", provider)

    def phases(self, provider):
        return self._rows("qualification_phases", provider)

    def verdicts(self, provider):
        return [phase["verdict"] for phase in self.phases(provider)]


LAGS = (3, 10, 25, 50)
SWINGS = ((0.3, 0.1), (0.45, 0.05), (0.46, 0.05), (0.6, 0.08), (0.8, 0.04))


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    one = steps(20, seconds=720)
    plants = {
        **{f"lag {tau}": Plant(one, first_order(tau)) for tau in (*LAGS, 55)},
        **{f"swing {pair[0]}": Plant(one, second_order(*pair)) for pair in SWINGS},
        "down": Plant(steps(-20, seconds=720), second_order(0.6, 0.08)),
        "voltage": Plant(steps(412, mode="U", seconds=720), first_order(25), kv_per_mvar=0.1),
        "to zero": Plant(steps(20, 0, seconds=400), first_order(25)),
        "from 20": Plant(steps(20, 28, seconds=400), first_order(25)),
        "instant": Plant(steps(20, -20), lambda t: 1),
        "at 119": Plant(one, lambda t: t >= 119, every=1),
        "at 120": Plant(one, lambda t: t >= 120, every=1),
        "settles at 299": Plant(one, lambda t: 0.92 if t < 299 else 1, every=1),
        "settles at 300": Plant(one, lambda t: 0.92 if t < 300 else 1, every=1),
        "peak 120": Plant(one, lambda t: 1.2 if t == 40 else 1),
        "hunting": Plant(steps(20, seconds=404), lambda t: 1 + 0.15 * sin(pi * t / 20)),
        "deaf": Plant(one, lambda t: 0.001 * sin(t)),
        "49 Mvar": Plant(steps(49, seconds=900), first_order(70), p_max=400, most=200),
        "50 Mvar": Plant(steps(50, seconds=900), first_order(70), p_max=400, most=200),
        "from saturation": Plant(steps(60, 0, seconds=900), first_order(70)),
        "Rq": Plant(steps(24, seconds=720), ramp=1),
        "Ru": Plant(steps(412, mode="U", seconds=780), ramp=1, kv_per_mvar=0.1),
        "Ru at 220": Plant(steps(214, mode="U", seconds=780), ramp=1, kv=220),
        "half Rq": Plant(steps(12, seconds=720), ramp=0.5),
        "interrupted": Plant([*steps(28, seconds=240), *steps(0, seconds=400)], ramp=1),
        "just there": Plant(steps(384.7, mode="U", seconds=700), ramp=1, kv_per_mvar=0.1, every=5),
        "brief": Plant([*steps(20, seconds=56), *steps(10)]),
        "smooth change": Plant([*steps(18), *steps(*in_kv(18), mode="U"), *steps(18)]),
        "rough change": Plant([*steps(18), *steps(*in_kv(9), mode="U")], second_order(0.6, 0.08)),
    }
    return Results(tmp_path_factory.mktemp("measured"), "responses", plants)


def within_a_reading(seconds):
    return pytest.approx(seconds, abs=READING_S)


@pytest.mark.parametrize(("name", "tau"), [*((f"lag {tau}", tau) for tau in LAGS), ("voltage", 25)])
def test_a_first_order_response_is_recovered(measured, name, tau):
    (step,) = measured.steps(name)
    assert step["response_s"] == within_a_reading(tau * log(10))
    assert step["settling_s"] == within_a_reading(tau * log(20))
    assert step["overshoot_percent"] == pytest.approx(0, abs=0.01)
    assert (step["verdict"], step["follows_ramp"]) == ("passed", "false")


@pytest.mark.parametrize(
    ("name", "damping", "omega"), [*((f"swing {z}", z, w) for z, w in SWINGS), ("down", 0.6, 0.08)]
)
def test_a_second_order_response_is_recovered(measured, name, damping, omega):
    (step,) = measured.steps(name)
    shape, times = second_order(damping, omega), [tenth / 10 for tenth in range(7200)]
    assert step["response_s"] == within_a_reading(min(t for t in times if shape(t) >= 0.9))
    assert step["settling_s"] == within_a_reading(max(t for t in times if abs(shape(t) - 1) > 0.05))
    root = sqrt(1 - damping**2)
    overshoot, peak_s = 100 * exp(-pi * damping / root), pi / omega / root
    # The highest reading is at most half a reading from the peak.
    lowest = 100 * (min(shape(peak_s - READING_S / 2), shape(peak_s + READING_S / 2)) - 1)
    assert lowest - 0.01 <= step["overshoot_percent"] <= overshoot + 0.01
    assert step["verdict"] == ("passed" if overshoot < 20 else "failed")


def test_the_settling_band_is_of_the_steady_value_or_of_a_larger_change(measured):
    assert measured.steps("to zero")[1]["settling_s"] == within_a_reading(25 * log(20))
    step = measured.steps("from 20")[1]
    assert step["settling_s"] == within_a_reading(25 * log(8 / (0.05 * 28)))
    assert step["response_s"] == within_a_reading(25 * log(10))


def test_a_step_starts_from_the_reading_before_it(measured):
    found = [(step["q_before_mvar"], step["response_s"]) for step in measured.steps("instant")]
    assert found == [(0, 0), (20, 0)]


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("at 119", None),
        ("at 120", "its response time of 120 s is not under 120 s"),
        ("lag 55", "its response time of 128 s is not under 120 s"),
        ("settles at 299", None),
        ("settles at 300", "its settling time of 300 s is not under 300 s"),
        ("peak 120", "its peak of 120.0 % of the change is not under 120 %"),
        ("hunting", "it never settled"),
        ("deaf", "it never made the change"),
        ("49 Mvar", "its response time of 164 s is not under 120 s"),
        ("50 Mvar", None),
    ],
)
def test_the_limits_at_their_edges(measured, name, reason):
    (step,) = measured.steps(name)
    assert step["verdict"] == ("failed" if reason else "passed")
    assert (step["reason"] and step["reason"].split("; ")[0]) == reason


def test_noise_is_no_overshoot(measured):
    assert measured.steps("deaf")[0]["overshoot_percent"] is None


def test_the_50_mvar_are_of_the_requirement_and_not_of_what_was_given(measured):
    step = measured.steps("from saturation")[1]
    assert (step["q_before_mvar"], step["verdict"]) == (33, "passed")
    assert step["response_s"] == within_a_reading(70 * log(10))


@pytest.mark.parametrize(("name", "rate", "ramp_s"), [("Rq", 10, 480), ("Ru", 0.33, 545.5), ("Ru at 220", 0.33, 495.9)])
def test_a_plant_that_follows_the_ramp_is_given_its_time(measured, name, rate, ramp_s):
    (step,) = measured.steps(name)
    assert step["ramp_percent_min"] == pytest.approx(rate, rel=0.01)
    assert step["response_s"] == within_a_reading(0.9 * ramp_s + 8)
    assert (step["follows_ramp"], step["verdict"]) == ("true", "passed")


def test_a_slower_ramp_is_given_no_time(measured):
    (step,) = measured.steps("half Rq")
    assert step["ramp_percent_min"] == pytest.approx(5, rel=0.01)
    assert (step["follows_ramp"], step["verdict"]) == ("false", "failed")


def test_a_setpoint_that_is_replaced_early_fails_nobody(measured):
    assert [step["verdict"] for step in measured.steps("interrupted")] == ["missing", "passed"]
    assert [step["verdict"] for step in measured.steps("just there")] == ["missing"]
    assert [step["time"] for step in measured.steps("brief")] == [at(56)]


def test_a_change_of_mode_is_named_and_its_bump_measured(measured):
    found = [(step["mode_change"], step["bump_mvar"], step["verdict"]) for step in measured.steps("smooth change")]
    assert found == [(None, None, "passed"), ("Q to U", 0, "passed"), ("U to Q", 0, "passed")]
    assert measured.steps("rough change")[1]["bump_mvar"] == pytest.approx(9 * exp(-pi * 0.6 / 0.8), abs=0.02)


@pytest.fixture(scope="module")
def tested(tmp_path_factory):
    ramped = (720, 400, 1000, 720, 400, 840)
    plants = {
        "Q": Plant(steps(*SIX)),
        "U": Plant(steps(*in_kv(*SIX), mode="U")),
        "both": Plant([*steps(*SIX[:5]), *steps(*in_kv(*SIX), mode="U")]),
        "fixed": Plant(steps(*SIX), service="fixed-setpoint"),
        "applying": Plant(steps(*SIX), service="power-factor"),
        HOSTILE: Plant(steps(*SIX)),
        "staggered": Plant(steps(10, 20, 29, 36, 45, 20, 0, -15, -29, -45, -20, 10)),
        "ramped Q": Plant([("Q", *step) for step in zip((28, 45, 0, -28, -45, -10), ramped, strict=True)], ramp=1),
        "ramped U": Plant([("U", *step) for step in zip(in_kv(28, 45, 0, -28, -45, -10), ramped, strict=True)], ramp=1),
        "slow": Plant(steps(*SIX, seconds=600), first_order(60)),
        "swinging": Plant(steps(*SIX, seconds=240), second_order(0.3, 0.15)),
        "short": Plant(steps(*SIX), most=29),
        "offset": Plant(steps(*SIX), error=-2, most=35),
        "unsaturated": Plant(steps(20, 28, 0, -28, -40, -10)),
        "no zero": Plant(steps(28, 40, -28, -40, -10), first_order(5)),
        "absorbing": Plant(steps(*SIX[2:])),
        "cut short": Plant([*steps(*SIX[:5], seconds=400), *steps(-10, seconds=80)], first_order(45)),
    }
    return Results(tmp_path_factory.mktemp("tested"), "qualify", plants)


@pytest.mark.parametrize("name", ["Q", "U", "fixed", "applying", HOSTILE])
def test_the_six_phases_are_found(tested, name):
    phases = tested.phases(name)
    assert [(phase["start_time"], phase["verdict"]) for phase in phases] == [(at(160 * n), "passed") for n in range(6)]
    assert [phase["q_required_mvar"] for phase in phases] == pytest.approx(SIX, abs=0.002)
    assert [phase["capacity_mvar"] for phase in phases] == [None, 33, None, None, 33, None]
    assert f"{name} has passed.\nIt showed 33 Mvar of generation, at 70 MW.\nIt showed 33 Mvar of abs" in tested.out


def test_a_phase_may_be_reached_in_steps(tested):
    assert [step["phase"] for step in tested.steps("staggered")] == [1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 6, 6]
    assert tested.verdicts("staggered") == ["passed"] * 6


def test_a_round_in_each_mode(tested):
    assert tested.verdicts("both") == ["passed"] * 5 + ["waived"] + ["passed"] * 6
    assert [step["mode_change"] for step in tested.steps("both")] == [None] * 5 + ["Q to U"] + [None] * 5
    told = {part.split(" has ")[0]: part for part in tested.out.split("\n\n")}
    assert "alone" not in told["both"]
    assert "It was tested in mode U alone" in told["U"]


@pytest.mark.parametrize(("name", "mvar_min"), [("ramped Q", 3), ("ramped U", 2.97)])
def test_a_saturated_plant_waits_for_its_ramped_setpoint(tested, name, mvar_min):
    """From 45 Mvar, the setpoint takes 4 minutes to come back to the plant's 33."""
    assert tested.phases(name)[2]["response_s"] == within_a_reading((45 - 3.3) / mvar_min * 60 + 8)
    assert tested.verdicts(name) == ["passed"] * 6


@pytest.mark.parametrize(
    ("name", "phases", "verdict", "reason"),
    [
        ("slow", [1, 2, 3, 4, 5, 6], "failed", "its response time of 140 s is not under 120 s"),
        ("swinging", [1, 2, 3, 4, 5, 6], "failed", "of the change is not under 120 %"),
        ("short", [2, 5], "failed", "it showed 29 of its mandatory 30 Mvar"),
        # 2 Mvar short is outside §10.3's 1.5, and 2 over is inside its 4.5.
        ("offset", [1], "failed", "only 0 of its 32 settled readings comply with §10"),
        ("unsaturated", [2], "missing", "no setpoint fits it"),
        ("no zero", [3], "missing", "no setpoint fits it"),
        ("absorbing", [1, 2], "missing", "no setpoint fits it"),
        ("cut short", [6], "missing", "its readings end after 76 s"),
    ],
)
def test_a_test_that_is_not_passed_says_why(tested, name, phases, verdict, reason):
    wrong = [phase for phase in tested.phases(name) if phase["verdict"] != "passed"]
    assert [(phase["phase"], phase["verdict"]) for phase in wrong] == [(number, verdict) for number in phases]
    assert all(reason in phase["reason"] for phase in wrong)
    assert f"{name} has not passed." in tested.out


def test_the_page_has_a_chart_of_each_and_names_stay_text(tested):
    page = (tested.folder / "qualification.html").read_text()
    assert page.count("<svg") == table(tested.folder, "responses")["provider"].n_unique()
    assert "<img" not in page
    assert "&lt;img src=x onerror=alert(1)&gt;[bold]{x}" in page


def test_the_operator_can_waive_phases(tmp_path):
    plants = {"A": Plant(steps(*SIX[2:])), "other": Plant(steps(5))}
    found = Results(tmp_path, "qualify", plants, "--provider", "A", "--waive", 1, "--waive", 2, expect=0)
    assert found.verdicts("A") == ["waived"] * 2 + ["passed"] * 4
    assert found.verdicts("other") == []


def test_the_sandbox_takes_the_capacity_after_one_minute(tmp_path):
    six = steps(15, 40, 0, -15, -40, -10, seconds=400)
    plants = {"A": Plant(six, first_order(20)), "slow": Plant(six, first_order(30)), "deaf": Plant(six, lambda t: 0)}
    found = Results(tmp_path, "qualify", plants, "--rules", "sandbox-2022")
    shown = pytest.approx(33 - 18 * exp(-60 / 20), abs=0.001)
    assert [phase["capacity_mvar"] for phase in found.phases("A")] == [None, shown, None, None, shown, None]
    assert found.verdicts("A") == ["passed"] * 6
    assert found.phases("slow")[0]["reason"] == "its response time of 72 s is not under 60 s"
    assert found.phases("deaf")[1]["reason"] == "it showed no capacity"


def test_the_2025_edition_has_no_ramp(tmp_path):
    plants = {"A": Plant(steps(24, seconds=720), ramp=1)}
    found = Results(tmp_path, "responses", plants, "--rules", "po74-2025", "--html", tmp_path / "a.html")
    assert [(step["follows_ramp"], step["verdict"]) for step in found.steps("A")] == [(None, "failed")]
    assert "is not under 120 s; its settling time" in (tmp_path / "a.html").read_text()


def test_a_joint_node_is_tested_as_one(tmp_path):
    providers = """provider,unit,service,capability,p_max_mw,u_nominal_kv,pps
        A,UP-1,realtime,ted749,60,400,NODE
        B,UP-2,realtime,ted749,40,400,NODE"""
    folder = write_tables(write_plants(tmp_path, {"NODE": Plant(steps(*SIX))}), providers=providers)
    assert "NODE has passed." in varledger("qualify", folder, "--provider", "A").out


def test_readings_that_are_not_valid_fail_their_step(tmp_path):
    rows = "\n".join(f"{at(t)},A,70,,400" for t in range(0, 160, 4))
    folder = write_plants(tmp_path / "in", {"A": Plant(steps(20))})
    write_tables(folder, telemetry=f"time,provider,p_mw,q_mvar,u_kv\n{rows}")
    assert "it has no valid reading" in varledger("responses", folder, expect=1).out
    assert "A has not passed" in varledger("qualify", folder, "--out", tmp_path / "out", expect=1).out


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({"providers": None}, (), "there is no providers table"),
        ({"setpoints": None}, (), "there is no setpoints table"),
        ({"telemetry": "time,provider,p_mw,q_mvar,u_kv"}, (), "there is no reading"),
        ({"telemetry": f"time,provider,p_mw,q_mvar,u_kv\n{at(0)},A,70,0,400"}, (), "no provider has a setpoint"),
        ({"setpoints": "time,provider,mode,value"}, (), "no provider has a setpoint"),
        ({"setpoints": f"time,provider,mode,value\n{at(0)},A,Q,lots"}, (), "line 2, column value"),
        ({}, ("--provider", "B"), "there is no provider 'B'"),
        ({}, ("--from", "2026-09-16"), "there is no reading"),
        ({}, ("--rules", "po74-2000"), "po74-2000 has no qualification test"),
    ],
)
def test_input_that_cannot_be_used_is_refused(tmp_path, tables, options, message):
    write_plants(tmp_path, {"A": Plant(steps(20))})
    for name, text in tables.items():
        write_tables(tmp_path, **{name: text}) if text else (tmp_path / f"{name}.csv").unlink()
    assert message in varledger("qualify", tmp_path, *options, expect=2).err


def test_a_period_with_nothing_to_measure_is_no_failure(tmp_path):
    assert "0 setpoints" in Results(tmp_path, "responses", {"A": Plant(steps(20, seconds=40))}, expect=0).out


def test_the_manual_s_example(tmp_path):
    follow_manual("qualification.md", tmp_path, expect=1)
