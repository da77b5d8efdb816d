"""What earlier releases stored still opens. The files in tests/released were written by them, and never change."""

import shutil
from decimal import Decimal
from importlib.resources import files

import pytest

from schemas.inputs import TELEMETRY
from sinks.timescale.database import connect
from tests.support.archives import Filler
from tests.support.cases import case
from tests.support.commands import ROOT, varledger
from tests.support.fleets import rough_fleet

RELEASES = pytest.mark.parametrize("release", sorted(ROOT.glob("tests/released/*/")), ids=lambda path: path.name)
SOURCE = case("nine-of-twelve")


@RELEASES
def test_its_archive_replays_before_and_after_it_is_added_to_and_compacted(release, tmp_path):
    archive = shutil.copytree(release / "archive", tmp_path / "archive")
    for name in ("before", "after"):
        varledger("replay", "--archive", archive, "--out", tmp_path / name, *SOURCE.options)
        SOURCE.check(tmp_path / name)
        Filler(archive).add({TELEMETRY: rough_fleet(1)[TELEMETRY].head(3)})
        varledger("archive", "compact", "--all", "--archive", archive)
        varledger("archive", "verify", "--archive", archive)


@RELEASES
def test_its_evidence_verifies_and_its_results_compare_and_report(release, tmp_path):
    assert "Verified" in varledger("verify", release / "evidence.zip").out
    varledger("validate", SOURCE.folder / "in", "--out", tmp_path / "now", *SOURCE.options)
    varledger("diff", release / "results", tmp_path / "now")
    varledger("report", "--results", release / "results", "--out", tmp_path / "report.html")


def test_a_database_of_schema_2_is_migrated_with_its_rows_and_columns(deployment):
    scripts = sorted((files("sinks.timescale") / "migrations").iterdir(), key=lambda script: script.name)[:2]
    columns = "SELECT table_name, column_name, ordinal_position, data_type FROM information_schema.columns "
    columns += "WHERE table_schema = 'bi'"
    with connect(deployment.given["database_url"]) as connection:
        if deployment.stack.record.timescale:
            connection.execute("CREATE EXTENSION IF NOT EXISTS timescaledb")
        connection.execute(
            "CREATE SCHEMA varledger; CREATE TABLE varledger.migrations (version integer PRIMARY KEY);"
            "INSERT INTO varledger.migrations VALUES (1), (2)"
        )
        for script in scripts:
            connection.execute(script.read_bytes())
        connection.execute("INSERT INTO varledger.samples (time, provider, q_mvar) VALUES ('2026-09-15', 'A', 1.5)")
    before = set(deployment.query(columns))
    deployment("runs", "list")
    assert before < set(deployment.query(columns))
    assert deployment.query("SELECT provider, q_mvar, reading_origin FROM bi.samples") == [("A", Decimal("1.5"), None)]
