"""Every case and scenario, through files. tests/stream takes the same ones through the stream."""

import pytest

from tests.support.cases import CASES, Case, case
from tests.support.commands import real, table, varledger


@pytest.mark.parametrize("example", CASES, ids=lambda example: example.folder.name)
def test_validate_gives_the_expected_results(example, tmp_path):
    varledger("validate", example.folder / "in", "--out", tmp_path, *example.options)
    example.check(tmp_path)


def test_a_real_turbine(tmp_path):
    kelmarsh = Case(real("kelmarsh"))
    outcome = varledger("validate", kelmarsh.folder / "in", "--out", tmp_path, *kelmarsh.options)
    kelmarsh.check(tmp_path)
    assert "no prices table" in outcome.err
    assert not (tmp_path / "ledger.csv").exists()


@pytest.mark.parametrize(("name", "day", "hours"), [("spring-day", "2026-03-29", 23), ("autumn-day", "2025-10-26", 25)])
def test_a_clock_change_day_has_its_own_number_of_hours(name, day, hours, tmp_path):
    varledger("validate", case(name).folder / "in", "--out", tmp_path, "--from", day, "--to", day)
    assert set(table(tmp_path, "hours")["provider"].value_counts()["count"]) == {hours}
    assert table(tmp_path, "cost").height == hours
