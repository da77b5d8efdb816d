"""`diff`, `explain`, `evidence` and `verify`, on files alone."""

import hashlib
import json
import shutil
import zipfile

import pytest

from tests.support.browser import rendered
from tests.support.cases import CASES, case
from tests.support.commands import ROOT, table, varledger, write_tables

TEN, ELEVEN = "2026-09-15T10:00:00Z", "2026-09-15T11:00:00Z"


def edit(folder, name, old, new):
    path = folder / f"{name}.csv"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def drop_readings(folder):
    lines = (folder / "telemetry.csv").read_text().splitlines(keepends=True)
    (folder / "telemetry.csv").write_text("".join(line for line in lines if not line.startswith("2026-09-15T10:0")))


@pytest.mark.parametrize(
    ("name", "change", "options", "cause"),
    [
        ("nine-of-twelve", drop_readings, [], "late readings"),
        (
            "nine-of-twelve",
            lambda f: edit(f, "telemetry", "10:00:00Z,A,50,20", "10:00:00Z,A,50,19"),
            [],
            "corrected readings",
        ),
        ("nine-of-twelve", lambda f: edit(f, "setpoints", "Q,20", "Q,21"), [], "setpoint"),
        ("nine-of-twelve", lambda f: edit(f, "providers", ",100,", ",40,"), [], "registry"),
        ("nine-of-twelve", lambda f: edit(f, "providers", "UP_A", "UP_B"), [], "registry"),
        ("nine-of-twelve", lambda f: edit(f, "providers", "ted749", "rd413"), [], "registry"),
        ("nine-of-twelve", lambda f: write_tables(f, meters=f"hour,provider,p_mwh,q_mvarh\n{TEN},A,0,0"), [], "meter"),
        (
            "nine-of-twelve",
            lambda f: write_tables(f, application="time,running\n2026-09-15T09:00Z,false"),
            [],
            "application status",
        ),
        ("nine-of-twelve", None, ["--set", "hour.compliant_share=0.6"], "parameter hour.compliant_share"),
        ("saturation", lambda f: edit(f, "additional", ",10\n", ",5\n"), [], "additional capacity"),
        ("power-factor", lambda f: edit(f, "meters", "-15", "-16"), [], "meter"),
        ("night", lambda f: edit(f, "prices", ",60", ",70"), [], "price"),
        ("night", None, ["--set", "prices.realtime_idle=6"], "parameter prices.realtime_idle"),
    ],
)
def test_diff_names_the_cause(name, change, options, cause, tmp_path):
    example = case(name)
    changed = shutil.copytree(example.folder / "in", tmp_path / "in")
    if change:
        change(changed)
    varledger("validate", changed, "--out", tmp_path / "a", *example.options, *options)
    varledger("validate", example.folder / "in", "--out", tmp_path / "b", *example.options)
    varledger("diff", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "changes.csv", expect=1)
    assert set(table(tmp_path, "changes")["cause"]) == {cause}


def test_diff_puts_the_largest_change_first_and_finds_none_between_equals(tmp_path):
    # One more euro: on 6 Mvarh paid, and 1.2 more on 22 Mvarh penalised.
    folder = case("night").folder / "in"
    for out, options in (("a", []), ("same", ["--format", "parquet"]), ("b", ["--set", "prices.realtime_idle=6"])):
        varledger("validate", folder, "--out", tmp_path / out, *options)
    assert "No difference" in varledger("diff", tmp_path / "a", tmp_path / "same").out
    assert (
        "by -20.40 €"
        in varledger("diff", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "changes.csv", expect=1).out
    )
    assert table(tmp_path, "changes").select("hour", "unit", "amount_change").rows() == [
        (ELEVEN, "UP_A", "-26.40"),
        (TEN, "UP_A", "6.00"),
    ]


def test_one_folder_under_three_rulebooks_can_be_compared(tmp_path):
    for name in ("po74-2026", "po74-2025", "sandbox-2022"):
        varledger("validate", case("market-from-offers").folder / "in", "--rules", name, "--out", tmp_path / name)
    # The 35 retributable Mvarh earned 1 € each in 2025.
    earlier = varledger("diff", tmp_path / "po74-2026", tmp_path / "po74-2025", expect=1).out
    assert earlier.splitlines()[0].endswith("by -35.00 €")
    # The sandbox pays as bid, 50 + 160, less 10 × 3 × 1.2 for WIND's wrong breakdown: 174.00 against 1,268.60.
    sandbox = varledger("diff", tmp_path / "po74-2026", tmp_path / "sandbox-2022", expect=1).out
    assert sandbox.splitlines()[0].endswith("by -1,094.60 €")
    assert "S2 → S1  rulebook po74-2026 → sandbox-2022" in sandbox


def test_diff_against_someone_else_s_hours(tmp_path):
    example = case("nine-of-twelve")
    varledger("validate", example.folder / "in", "--out", tmp_path / "ours")
    varledger("diff", tmp_path / "ours", example.folder / "expected/hours.csv")
    varledger("diff", tmp_path / "ours", example.folder / "expected")
    write_tables(tmp_path, theirs="hour,provider,state\n2026-09-15 12:00,A,S1\n2026-09-15 13:00,A,S1")
    assert "S2 → S1" in varledger("diff", tmp_path / "ours", tmp_path / "theirs.csv", expect=1).out
    assert "no such folder, file or run" in varledger("diff", tmp_path / "ours", "nowhere", expect=2).err


def test_explain_goes_from_the_readings_to_the_euros():
    said = varledger("explain", "A", ELEVEN, "--input", case("nine-of-twelve").folder / "in").out
    for expected in (
        "source: telemetry.csv, line 14",
        "setpoint: Q 20.000 Mvar (the latest, of 10:00:00)",
        "Q required: 20.000   band: 18.500 to 24.500   capacity: 30.000 gen",
        "8 of 12 analysed samples comply",
        "(10.000 + 10.000 + 6.000 + 25.000) / 12 = 4.250 Mvarh",
        "4.250 Mvarh × 2.4 €/Mvarh = 10.2 €",
        "rounded once: -10.20 €",
    ):
        assert expected in said


def test_explain_says_why_a_setpoint_was_in_force_and_how_a_price_came_about():
    held = varledger("explain", "A", ELEVEN, "--input", case("hold-and-default").folder / "in").out
    assert "(held from 10:00:00: setpoint-not-valid)" in held
    assert "Q 0.000 Mvar (the default, after the hold: setpoint-not-valid)" in held
    assert "0.05 × 1.15 × max(0, 40) + 5" in varledger("explain", "A", TEN, "--input", case("night").folder / "in").out
    assert (
        "share of 40.00 €"
        in varledger(
            "explain", "B", TEN, "--input", case("joint-node").folder / "in", *case("joint-node").rule_options
        ).out
    )
    assert (
        "there is no provider 'Z'"
        in varledger("explain", "Z", TEN, "--input", case("night").folder / "in", expect=2).err
    )


@pytest.mark.parametrize(
    "example", [c for c in CASES if (c.folder / "expected/hours.csv").exists()], ids=lambda c: c.folder.name
)
def test_every_kind_of_hour_can_be_explained_and_drawn(example, tmp_path):
    hour, provider, state = table(example.folder / "expected", "hours").row(-1)[:3]
    said = varledger(
        "explain",
        provider,
        hour,
        "--input",
        example.folder / "in",
        "--html",
        tmp_path / "e.html",
        *example.rule_options,
    )
    assert said.out.splitlines()[0].endswith(f": {state}")
    assert f'class="badge {state}"' in (tmp_path / "e.html").read_text()


@pytest.mark.parametrize(
    ("name", "provider", "total"),
    [
        ("market-from-offers", "WIND-1", "-16.40 €"),  # Its penalty, and 10.00 in the next hour.
        ("control-centres", "A", ""),
        ("sandbox-node-and-modules", None, ""),
        ("sandbox-settlement", "B", "-45.60 €"),  # With C, whose failure sets its price: 36.00 + 9.60.
        ("2000-generators", None, ""),
        ("2000-floor-and-estimator", "OWNER", ""),
    ],
)
def test_evidence_under_each_rulebook_has_the_expected_hours(name, provider, total, tmp_path):
    example = case(name)
    expected = table(example.folder / "expected", "hours")
    provider = provider or expected["provider"][0]
    varledger("evidence", provider, "--input", example.folder / "in", "--out", tmp_path / "e.zip", *example.options)
    assert f"{total} in all" * bool(total) in varledger("verify", tmp_path / "e.zip").out
    zipfile.ZipFile(tmp_path / "e.zip").extractall(tmp_path)
    found = table(tmp_path / "results", "hours").select(expected.columns)
    assert sorted(found.filter(provider=provider).rows()) == sorted(expected.filter(provider=provider).rows())


def test_the_explanation_in_a_browser(tmp_path):
    name = "<script>document.title='x'</script>"
    folder = shutil.copytree(case("nine-of-twelve").folder / "in", tmp_path / "in")
    for each in ("telemetry", "setpoints"):
        edit(folder, each, ",A,", f",{name},")
    edit(folder, "providers", "\nA,", f"\n{name},")
    varledger("explain", name, ELEVEN, "--input", folder, "--html", tmp_path / "e.html")
    page = rendered(tmp_path / "e.html", tmp_path)
    assert "<script" not in page
    assert "<title>&lt;script&gt;" in page
    assert (page.count('<g class="sample">'), page.count('<tr class="fails">')) == (12, 4)
    assert '<path id="q_mvar" class="trace" d="M' in page
    assert "-10.20 €" in page
    assert "http" not in page.replace("http-equiv", "")


@pytest.fixture(scope="module")
def members(tmp_path_factory):
    path = tmp_path_factory.mktemp("evidence") / "e.zip"
    varledger("evidence", "B", "--input", case("joint-node").folder / "in", "--out", path, *case("joint-node").options)
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def verify(members, tmp_path, *options, expect):
    with zipfile.ZipFile(tmp_path / "e.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    outcome = varledger("verify", tmp_path / "e.zip", *options, expect=expect)
    return outcome.out + outcome.err


def test_evidence_verifies_and_holds_only_what_the_node_needs(members, tmp_path):
    # 40.00 − 14.40 + 48.00, as the scenario works out.
    assert "73.60 € in all" in verify(members, tmp_path, expect=0)
    assert b"UP_C" in members["in/providers.csv"]
    assert not any(b"UP_D" in data or b",M," in data for data in members.values())
    assert b",A," not in members["in/telemetry.csv"]
    assert "not the one given" in verify(members, tmp_path, "--sha256", "0" * 64, expect=1)


@pytest.mark.parametrize(
    ("name", "old", "new", "consequence"),
    [
        ("in/telemetry.csv", b"60.000,20.000", b"60.000,19.000", "ret_gen_mvarh is 20.000, and the inputs give 19.000"),
        ("results/ledger.csv", b"13.34", b"13.35", "amount is 13.35, and the inputs give 13.34"),
        ("evidence.json", b'"value": "1.2"', b'"value": "1.3"', "amount is -4.80, and the inputs give -5.20"),
    ],
)
def test_verify_names_what_was_altered_even_if_the_hashes_were_mended(members, name, old, new, consequence, tmp_path):
    assert old in members[name]
    altered = members | {name: members[name].replace(old, new)}
    assert f"{name}: altered" in verify(altered, tmp_path, expect=1)
    manifest = json.loads(altered["evidence.json"])
    manifest["files"] = {file: hashlib.sha256(altered[file]).hexdigest() for file in manifest["files"]}
    altered["evidence.json"] = json.dumps(manifest).encode()
    altered["evidence.sha256"] = hashlib.sha256(altered["evidence.json"]).hexdigest().encode()
    assert consequence in verify(altered, tmp_path, expect=1)


@pytest.mark.parametrize("name", ["../outside.csv", "/tmp/outside.csv", "in/../../outside.csv", "in\\..\\outside.csv"])
def test_an_evidence_file_cannot_write_outside_its_folder(members, name, tmp_path):
    assert "which no evidence file does" in verify(members | {name: b"x"}, tmp_path, expect=2)


def test_an_evidence_file_cannot_unpack_without_bound(members, tmp_path):
    assert "beyond the limit" in verify(members | {"in/outages.csv": bytes(50 << 20)}, tmp_path, expect=2)


def test_a_damaged_evidence_file_is_refused_by_name(members, tmp_path):
    assert "in/setpoints.csv: removed" in verify(
        {n: data for n, data in members.items() if "setpoints" not in n}, tmp_path, expect=1
    )
    whole = (tmp_path / "e.zip").read_bytes()
    for damaged in (whole[:-40], whole[:200] + bytes(9) + whole[209:]):
        (tmp_path / "e.zip").write_bytes(damaged)
        assert "e.zip: this evidence file is damaged" in varledger("verify", tmp_path / "e.zip", expect=2).err


def test_the_seni_s_results_are_explained_in_its_own_terms(tmp_path):
    folder = ROOT / "examples/seni"
    for name in ("seni-current", "seni-proposed"):
        varledger("validate", folder, "--rules", name, "--out", tmp_path / name)
    varledger("diff", tmp_path / "seni-current", tmp_path / "seni-proposed", "--out", tmp_path / "d.csv", expect=1)
    assert set(table(tmp_path, "d")["cause"]) == {"rulebook seni-current → seni-proposed"}
    hour = table(folder, "debtors").filter(provider="GRID")["hour"][0]
    assert "Penalisable" in varledger("explain", "GRID", hour, "--input", folder, "--rules", "seni-current").out
    report = ("report", "--results", tmp_path / "seni-current", "--out", tmp_path / "r.html", "--regulator")
    assert "is of seni-current" in varledger(*report, expect=2).err
