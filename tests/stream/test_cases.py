"""The cases and scenarios through real Kafka, Flink at parallelism 2, and TimescaleDB."""

import shutil
from datetime import date, timedelta

import pytest

from jobs.publish import Publisher
from pipeline.period import midnight, stamp
from tests.support.cases import CASES, Case, case
from tests.support.commands import assert_same_results, real, varledger
from tests.support.deployments import Deployment
from tests.support.fleets import write_fleet
from tests.support.merging import merge

CLOCK_CHANGES = [case("spring-day"), case("autumn-day")]
SUMMER = [one for one in CASES if one not in CLOCK_CHANGES and one.rules.rulebook in ("po74-2026", "po74-2025")]


@pytest.fixture(scope="module")
def summer(stack, tmp_path_factory):
    """All the summer cases in one run, which is stopped in mid-hour and restored from its savepoint."""
    scratch = tmp_path_factory.mktemp("summer")
    deployment = Deployment(stack, scratch / "home", parallelism=2)
    placed, frames, rules = merge(SUMMER, midnight(date(2026, 7, 1)))
    Publisher(deployment.settings).rules(rules)
    deployment("publish", write_fleet(scratch / "in", frames))
    held = next(one for one in placed if one.case == case("hold-and-default"))
    deployment.run("--from", "2026-07-01", "--until", stamp(held.period.start + timedelta(minutes=67)))
    deployment("market", "clear", "--store", "--out", scratch / "market")
    deployment("publish", scratch / "market")
    log = deployment.run("--until", stamp(placed[-1].period.end))
    return deployment, {one.case: one for one in placed}, deployment.export(), log


@pytest.mark.parametrize("example", SUMMER, ids=lambda example: example.folder.name)
def test_a_case_gives_its_expected_results(summer, example):
    _, placed, out, _ = summer
    example.check(out, placed[example].restore)


def test_the_second_run_restored_flink_s_state(summer):
    assert "restoring file:" in summer[3]
    assert "rebuilding" not in summer[3]


def test_results_are_in_hypertables_with_exact_numerics(summer):
    deployment = summer[0]
    if deployment.stack.record.timescale:
        hypertables = deployment.query("SELECT hypertable_name FROM timescaledb_information.hypertables")
        assert {("samples",), ("hours",), ("ledger",)} <= set(hypertables)
    types = deployment.query("SELECT DISTINCT data_type FROM information_schema.columns WHERE table_schema = 'bi'")
    assert ("numeric",) in types
    assert not {("double precision",), ("real",)} & set(types)


def test_the_market_cleared_from_the_archive_is_in_bi(summer):
    assert summer[0].query("SELECT sum(mvar), sum(mvar * price_eur_mvar) FROM bi.assignments WHERE zone = 'NORTH'") == [
        (75, 225)
    ]
    assert summer[0].query("SELECT start, start_eur FROM bi.commitments WHERE unit LIKE '%GAS'") == [("cold", 900)]
    assert summer[0].query("SELECT sum(surfaced_mvar), sum(uncovered_mvar) FROM bi.coverage") == [(30, 0)]


def _without_unpriced(rows):
    """A scenario that has no prices shares its deployment with some that do, so their lack becomes a finding."""
    return rows.remove(code="service-not-settled") if "code" in rows else rows


@pytest.mark.parametrize("rulebook", ["sandbox-2022", "po74-2000"])
def test_the_scenarios_of_another_sampled_rulebook(deployment, rulebook, tmp_path):
    # From a Tuesday, so that each stays on a working day of its month.
    own = [example for example in CASES if example.rules.rulebook == rulebook]
    placed, frames, rules = merge(own, midnight(date(2026, 9, 15)), rulebook)
    Publisher(deployment.settings).rules(rules)
    deployment("publish", write_fleet(tmp_path / "in", frames))
    deployment.run("--from", "2026-09-15", "--until", stamp(placed[-1].period.end))
    deployment("replay", "--out", tmp_path / "replayed")
    for out in (deployment.export(), tmp_path / "replayed"):
        for one in placed:
            one.case.check(out, lambda rows, one=one: _without_unpriced(one.restore(rows)))


def lose_state(deployment):
    shutil.rmtree(deployment.home / "checkpoints")
    return "Flink has no checkpoint to restore; rebuilding"


def spoil_state(deployment):
    for metadata in (deployment.home / "checkpoints").rglob("_metadata"):
        metadata.write_bytes(b"of another version")
    return "Flink cannot go on from"


@pytest.mark.parametrize(
    ("example", "damage"), list(zip(CLOCK_CHANGES, (lose_state, spoil_state), strict=True)), ids=["spring", "autumn"]
)
def test_a_clock_change_day_with_flink_s_state_gone_halfway(deployment, example, damage, tmp_path):
    deployment("publish", example.folder / "in")
    deployment.run("--from", example.spec["from"], "--until", stamp(example.period.start + timedelta(minutes=347)))
    said = damage(deployment)
    assert said in deployment.run("--until", example.spec["to"], may_fail=damage is spoil_state)
    example.check(out := deployment.export())
    varledger("validate", example.folder / "in", "--out", tmp_path / "files", *example.options)
    assert_same_results(out, tmp_path / "files")


def test_a_real_turbine(deployment):
    kelmarsh = Case(real("kelmarsh"))
    deployment("publish", kelmarsh.folder / "in")
    deployment.run("--from", kelmarsh.spec["from"], "--until", kelmarsh.spec["to"], *kelmarsh.rule_options)
    kelmarsh.check(out := deployment.export())
    assert not (out / "ledger.csv").exists()
