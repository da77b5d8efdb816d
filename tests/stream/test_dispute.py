"""A whole dispute, as docs/disputes.md writes it, and then what must hold of its runs."""

import os
import re
import shutil
import subprocess
from decimal import Decimal
from pathlib import Path

import psycopg
import pytest
from confluent_kafka.admin import AdminClient

from jobs import kafka
from jobs.stack.local import Stack
from pipeline.period import stamp
from sinks.timescale.database import connect
from tests.support.commands import COMMAND, ROOT, assert_same_results, table, varledger
from tests.support.deployments import Deployment, wait_until

pytestmark = pytest.mark.services
HOUR = "2026-09-15T10:00:00Z"


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs/disputes.md").read_text(), re.S)


class Dispute:
    def __init__(self, folder, output):
        self.folder, self.output = folder, output
        (self.home,) = (path.parent for path in folder.glob("tmp*/stack.json"))
        self.stack = Stack(self.home)
        self.settings = self.stack.up()
        ((self.run,),) = self.query("SELECT run FROM bi.runs")

    def __call__(self, *arguments, expect=0):
        return varledger(*arguments, expect=expect, env={"VARLEDGER_HOME": str(self.home)})

    def query(self, sql, *parameters):
        with connect(self.settings.database()) as connection:
            return connection.execute(sql, parameters or None).fetchall()

    def ledger(self, view="ledger WHERE true", *parameters):
        return dict(self.query(f"SELECT concept, amount FROM bi.{view}", *parameters))

    @property
    def before_the_late_readings(self):
        return self.query("SELECT max(billed_at) FROM varledger.billings WHERE amount < 0")[0][0]


@pytest.fixture(scope="module")
def dispute(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dispute")
    shutil.copytree(ROOT / "examples", folder / "examples")
    env = os.environ | {"PATH": f"{Path(COMMAND).parent}:{os.environ['PATH']}", "TMPDIR": str(folder)}
    try:
        script = ["bash", "-eo", "pipefail", "-c", "\n".join(blocks("sh"))]
        done = subprocess.run(script, cwd=folder, env=env, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
        yield Dispute(folder, done.stdout)
    finally:
        for record in folder.glob("tmp*/stack.json"):
            Stack(record.parent).down()


def test_the_manual_shows_what_the_commands_print(dispute):
    printed = dispute.output.splitlines()
    assert [line for block in blocks("text") for line in block.splitlines() if line not in printed] == []
    assert "Verified: the inputs give the stated results for SOLAR-1" in dispute.output
    assert len(dispute.query(blocks("sql")[0].replace("2026-10-01", "2199-01-01"))) == 1


def test_bi_shows_the_published_run_with_the_unit_s_other_provider(dispute):
    # SOLAR-1: 10 samples of 20 make 16.667. WIND-1: 10. The unit: 26.667 × 2 = 53.334.
    hours = dispute.query("SELECT provider, state, run FROM bi.hours ORDER BY 1")
    assert hours == [("SOLAR-1", "S1", dispute.run), ("WIND-1", "S1", "live")]
    assert dispute.ledger() == {"DCQO": Decimal("53.33")}
    assert dispute.query("SELECT sct FROM bi.cost") == [(Decimal("53.33"),)]
    assert dispute.query("SELECT * FROM bi.replay_due") == []
    assert table(dispute.folder / "out/bills", "2026-09_UP-1_correction").select(
        "concept", "billed", "due", "amount"
    ).rows() == [
        ("DCQO", "20.00", "53.33", "33.33"),
        ("OPQOIN", "-4.80", "0.00", "4.80"),
        ("TOTAL", "15.20", "53.33", "38.13"),
    ]


def test_what_was_official_before_is_intact(dispute, tmp_path):
    then, before = dispute.before_the_late_readings, {"DCQO": Decimal("20.00"), "OPQOIN": Decimal("-4.80")}
    assert dispute.ledger("ledger_history WHERE official_from <= %s AND official_to > %s", then, then) == before
    history = (
        "SELECT state, official_to > now() FROM bi.hours_history WHERE provider = 'SOLAR-1' ORDER BY official_from"
    )
    assert dispute.query(history) == [("S2", False), ("S1", True)]
    dispute("export", "--run", "live", "--out", tmp_path / "live")
    varledger("validate", ROOT / "examples/small", "--out", tmp_path / "files")
    assert_same_results(tmp_path / "live", tmp_path / "files", ["samples", "hours", "ledger"])
    assert "15 readings of this hour came late" in dispute("explain", "SOLAR-1", HOUR, "--run", "live").out
    assert "source: varledger.telemetry/0/1" in dispute("explain", "SOLAR-1", HOUR).out


def test_a_run_says_who_made_it_and_cannot_be_changed(dispute):
    assert "claim of 17 September" in dispute("runs", "list").out
    ((by, description),) = dispute.query(
        "SELECT created_by, description FROM varledger.runs WHERE run = %s", dispute.run
    )
    assert (
        by and description["version"] and description["inputs"]["telemetry"] and description["result_hashes"]["hours"]
    )
    for change in (
        "UPDATE varledger.run_hours SET state = 'S2'",
        "DELETE FROM varledger.runs",
        "TRUNCATE varledger.run_ledger",
    ):
        with pytest.raises(psycopg.errors.RaiseException):
            dispute.query(change)


def test_the_archive_alone_gives_the_live_result_and_always_the_same_bytes(dispute, tmp_path):
    admin = AdminClient(kafka.client_config(dispute.settings))
    for deleted in admin.delete_topics(
        [name for name in admin.list_topics().topics if name.startswith("varledger.")]
    ).values():
        deleted.result()
    as_of = dispute("replay", "--as-of", stamp(dispute.before_the_late_readings)).last_line
    assert "No difference" in dispute("diff", "live", as_of).out
    first = dispute("replay", "--out", tmp_path / "first").last_line
    dispute("archive", "compact", "--all")
    dispute("replay", "--out", tmp_path / "second", "--no-store")
    dispute("export", "--run", first, "--out", tmp_path / "exported")
    for path in (tmp_path / "first").iterdir():
        assert path.read_bytes() == (tmp_path / "second" / path.name).read_bytes()
        assert path.read_bytes() == (tmp_path / "exported" / path.name).read_bytes()
    assert "No difference" in dispute("diff", first, "official").out
    assert "no providers table had arrived" in dispute("replay", "--as-of", "2026-01-01", expect=2).err


def test_a_what_if_is_not_published_by_accident(dispute):
    what_if = dispute("replay", "--set", "prices.realtime_producing=3").last_line
    assert "parameter prices.realtime_producing" in dispute("diff", "official", what_if, expect=1).out
    assert "is a what-if run" in dispute("runs", "publish", what_if, expect=2).err
    assert dispute.ledger() == {"DCQO": Decimal("53.33")}
    dispute("runs", "publish", what_if, "--what-if")
    assert dispute.ledger() == {"DCQO": Decimal("80.00")}
    dispute("runs", "publish", dispute("replay").last_line)
    assert dispute.ledger() == {"DCQO": Decimal("53.33")}


def test_a_replay_killed_halfway_leaves_nothing(dispute):
    count = "SELECT (SELECT count(*) FROM varledger.runs), (SELECT count(*) FROM varledger.run_samples)"
    before = dispute.query(count)
    with connect(dispute.settings.database()) as blocker, blocker.transaction():
        # The replay writes its samples and hours, and then waits for this table.
        blocker.execute("LOCK varledger.run_ledger")
        replay = subprocess.Popen([COMMAND, "replay"], env=os.environ | {"VARLEDGER_HOME": str(dispute.home)})
        wait_until(lambda: dispute.query("SELECT FROM pg_locks WHERE NOT granted"), "the replay to be halfway")
        replay.kill()
        replay.wait()
    assert dispute.query(count) == before


def test_an_archived_period_goes_through_flink_again(dispute, tmp_path):
    other = Deployment(dispute.stack, tmp_path / "home")
    dispute("replay", "--to-topics", other.name)
    other.run("--until", "2026-09-15T11:00:00Z")
    dispute("replay", "--out", tmp_path / "replayed", "--no-store")
    assert_same_results(other.export(), tmp_path / "replayed")


def test_the_demo(tmp_path):
    env = {"VARLEDGER_HOME": str(tmp_path)}
    try:
        shown = varledger("demo", "--providers", 20, env=env).out
        worst = shown.partition("The plants with S2 hours")[2].partition("\n\n")[0].splitlines()[2:]
        assert sorted(line.split()[1] for line in worst) == ["link-lost", "saturated", "sluggish", "wrong-sign"]
        query = next(line for line in shown.splitlines() if "PGPASSFILE" in line)
        assert (
            worst[0].split()[0] in subprocess.run(query, shell=True, check=True, capture_output=True, text=True).stdout
        )
        varledger("validate", tmp_path / "demo/in", "--out", tmp_path / "files")
        assert_same_results(tmp_path / "demo/out", tmp_path / "files")
    finally:
        varledger("stack", "down", env=env)
    assert Stack(tmp_path / "demo").postgres.daemon.process() is None
