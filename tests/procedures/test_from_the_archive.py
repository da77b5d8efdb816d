"""The examples give the same from an archive as from their folders, and what is stored is in `bi`."""

import pytest

from pipeline.ingest.folder import Folder
from schemas.inputs import BY_NAME, SIGNAL_TABLES
from tests.support.archives import Filler
from tests.support.cases import case
from tests.support.commands import ROOT, assert_same_results, table, varledger

TESTED = table(ROOT / "examples/qualification", "providers")["provider"][0]
ALL_YEAR = ("--from", "2026-01-01", "--to", "2026-12-31")
COMMANDS = {
    "market": (("market", "clear"), (), 0, ("assignments", "commitments", "coverage", "rejections", "competition")),
    "qualification": (("qualify",), ("--provider", TESTED, *ALL_YEAR), 0, ("qualification_phases", "responses")),
    "border": (("border",), ("--quarter", "2026-Q3"), 1, ("border_states", "border_compliance", "border_quarters")),
}


def archived(example, location):
    folder = Folder(ROOT / "examples" / example)
    frames = {BY_NAME[name]: BY_NAME[name].stack(*folder.batches(BY_NAME[name])) for name in folder.files}
    filler = Filler(location)
    for signals in (False, True):
        filler.add({one: rows for one, rows in frames.items() if (one in SIGNAL_TABLES) == signals})
    return location


@pytest.mark.parametrize("example", COMMANDS)
def test_a_procedure_reads_the_archive_and_storing_twice_keeps_one_result(example, deployment, tmp_path):
    command, options, code, names = COMMANDS[example]
    varledger(*command, ROOT / "examples" / example, *options, "--out", tmp_path / "files", expect=code)
    archived(example, deployment.settings.archive)
    for _ in range(2):
        deployment(*command, *options, "--out", tmp_path / "out", "--store", expect=code)
    assert_same_results(tmp_path / "files", tmp_path / "out", names)
    for name in names:
        rows = table(tmp_path / "files", name)
        assert len(deployment.query(f"SELECT {', '.join(rows.columns)} FROM bi.{name}")) == rows.height > 0


def test_part_of_a_quarter_is_not_stored_over_the_whole():
    assert "Give --quarter" in varledger("border", ROOT / "examples/border", "--store", expect=2).err


@pytest.mark.parametrize("rulebook", ["seni-current", "seni-proposed"])
def test_the_seni_replays_as_it_validates(rulebook, tmp_path):
    day = table(ROOT / "examples/seni", "dispatch")["hour"][0][:10]
    options = ("--rules", rulebook, "--from", day, "--to", day)
    varledger("validate", ROOT / "examples/seni", "--out", tmp_path / "files", *options)
    varledger("replay", "--archive", archived("seni", tmp_path / "archive"), "--out", tmp_path / "out", *options)
    assert table(tmp_path / "out", "ledger").height
    assert_same_results(tmp_path / "files", tmp_path / "out", ("hours", "figures", "ledger", "statement"))


def test_one_plant_s_sandbox_replay_has_the_price_that_its_unit_s_other_zone_sets(tmp_path):
    example = case("sandbox-settlement")
    archive = archived(example.folder / "in", tmp_path / "archive")
    varledger("replay", "--archive", archive, "--provider", "B", "--out", tmp_path / "out", *example.options)
    # 4 × 5 × 1.2 at 10:00, where alone its price would be 2; then 4 × 2 × 1.2.
    assert table(tmp_path / "out", "ledger_details").filter(provider="B")["exact_amount"].to_list() == ["-24", "-9.6"]
