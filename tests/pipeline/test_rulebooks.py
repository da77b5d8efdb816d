import pytest

from pipeline.rulebooks.catalogue import catalogue
from pipeline.rulebooks.loader import from_table, load_rules, to_table
from pipeline.rulebooks.rules import RULEBOOKS, published
from tests.support.commands import ROOT, varledger

EXAMPLE = ROOT / "examples" / "transition-2026.toml"


def line_of(key, *options):
    return next(line for line in varledger("parameters", *options).out.splitlines() if line.startswith(f"{key} = "))


@pytest.mark.parametrize("rulebook", RULEBOOKS)
def test_every_parameter_has_a_possible_value_and_a_citation(rulebook):
    entries = published(rulebook)
    assert all((entry.value is not None or entry.text == "none") and entry.source for entry in entries.values())


def test_the_rulebooks_have_every_parameter_between_them_and_each_method_s_have_the_same():
    assert {key for rulebook in RULEBOOKS for key in published(rulebook)} == catalogue().keys()
    assert published("po74-2025").keys() == published("po74-2026").keys()
    assert published("seni-current").keys() == published("seni-proposed").keys()


def test_another_rulebook_s_parameter_is_refused():
    said = varledger("parameters", "--rules", "po74-2000", "--set", "setpoint.gain=3", expect=2).err
    assert "po74-2000 has no parameter setpoint.gain" in said


def test_the_parameters_in_force_follow_the_date_and_cite_their_source():
    before, after = (
        line_of("tolerance.use_wide", "--parameters", EXAMPLE, "--on", day) for day in ("2026-06-15", "2026-06-16")
    )
    assert "= false" in before and "transition-2026.toml" in before
    assert "= true" in after
    assert "[P.O. 7.4 (2025) Annex 1]" in line_of("basic_voltage.uc_400_kv", "--rules", "po74-2025")


def test_set_beats_a_provider_s_own_value_which_beats_the_general_one(tmp_path):
    (file := tmp_path / "p.toml").write_text(
        '[[change]]\nprovider = "A"\nto = 2026-09-30\nsetpoint.gain = 10\n'
        "[[change]]\nfrom = 2026-01-01\nsetpoint.gain = 20"
    )
    options = ["--parameters", file, "--on"]
    assert "= 10 " in line_of("setpoint.gain", *options, "2026-09-30", "--provider", "A")
    assert "= 20 " in line_of("setpoint.gain", *options, "2026-10-01", "--provider", "A")
    assert "= 20 " in line_of("setpoint.gain", *options, "2026-09-30")
    assert "= 5 " in line_of("setpoint.gain", *options, "2026-09-30", "--provider", "A", "--set", "setpoint.gain=5")


def test_rules_survive_the_parameters_table():
    rules = load_rules("po74-2025", EXAMPLE, ["connection.hours=1,24"])
    assert from_table(to_table(rules)) == rules


@pytest.mark.parametrize(
    ("assignment", "said"),
    [
        ("setpoint.gian=3", "no parameter 'setpoint.gian'. Use setpoint.gain"),
        ("setpoint.gain=-1", "'-1' is not a possible value of setpoint.gain"),
        ("setpoint.gain=NaN", "not a possible value of setpoint.gain"),
        ("hour.compliant_share=75", "a number from 0 to 1"),
        ("sampling.max_age_s=1.5", "a whole number"),
        ("sampling.samples_per_hour=7", "one of 1, 2"),
        ("readings.invalid_sample=zero", "one of no-energy, zero-q"),
        ("connection.hours=0", "hours from 1 to 24"),
        ("tolerance.narrow_min_mvar=6", "tolerance.narrow_min_mvar = 6 is above tolerance.narrow_max_mvar = 5"),
        ("setpoint.gain", "Write KEY=VALUE"),
    ],
)
def test_an_unknown_key_or_impossible_value_is_refused_by_name(assignment, said):
    assert said in varledger("parameters", "--set", assignment, expect=2).err


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (
            "[[change]]\nfrom = 2026-01-01\nprices.nothing = 1",
            "p.toml, change 1: there is no parameter 'prices.nothing'",
        ),
        ("[[change]]\nfrom = 2026-01-01T10:30:00Z\nsetpoint.gain = 1", "not the start of an hour"),
        ("[[change]]\nfrom = 2026-01-01\nsampling.samples_per_hour = 6", "cannot differ by date or provider"),
        ("[[change]]\nfrom = 2026-02-01\nto = 2026-01-01\nsetpoint.gain = 1", "ends before it starts"),
        ("setpoint.gain = ", "not valid TOML"),
        ("from = 2026-01-01\n[[change]]\nsetpoint.gain = 1", "`from` at the top does not reach the changes"),
        ("[[change]]\nsetpoint.gain = 1\n[[change]]\nsetpoint.gain = 2", "contradicts p.toml, change 1"),
        ("format = 2", "this version reads format 1"),
    ],
)
def test_a_bad_parameter_file_is_refused(text, said, tmp_path):
    (tmp_path / "p.toml").write_text(text)
    assert said in varledger("parameters", "--parameters", tmp_path / "p.toml", expect=2).err
