"""The faults met in the field, as messages on real topics."""

from datetime import UTC, datetime, timedelta

import polars as pl
import psycopg
import pytest
from confluent_kafka import Producer

from jobs import kafka
from jobs.messages import encode, encode_signals
from pipeline.period import Period, day_of, micros, stamp
from schemas.inputs import METERS, PRICES, PROVIDERS, SETPOINTS, TELEMETRY
from sinks.timescale.database import connect
from tests.support.commands import assert_same_results, table, varledger
from tests.support.dashboards import queries
from tests.support.deployments import Deployment
from tests.support.fleets import PERIOD, rough_fleet, write_fleet

NAMES = {"A": "<script>alert(1)</script>", "B": "=1+1", "C": "'; drop table varledger.hours; --", "D": 'Añ,o "3"\\'}
SPAN = ["--from", stamp(PERIOD.start), "--to", stamp(PERIOD.end)]


def reading(provider, time, **fields):
    return {"time_us": micros(time), "provider": provider, "p_kw": 1, "q_kvar": 1, "u_v": 1, **fields}


@pytest.fixture(scope="module")
def rough(stack, tmp_path_factory):
    """Last quarter's readings, published today, newest first, twice over, among bad messages. Partition 3 is silent."""
    scratch = tmp_path_factory.mktemp("gate")
    deployment = Deployment(stack, scratch / "home")
    frames = {
        each: rows.with_columns(pl.col("provider").replace(NAMES)) if "provider" in rows else rows
        for each, rows in rough_fleet(11).items()
    }
    # The node never produces, so that its hours need prices.
    frames[METERS] = METERS.stack(
        frames[METERS], frames[METERS].filter(provider="H").with_columns(provider=pl.lit("NODE"), p_mwh=0)
    )
    readings = frames[TELEMETRY].sort("time", descending=True)
    deployment(
        "publish", write_fleet(scratch / "first", {t: r for t, r in frames.items() if t not in (TELEMETRY, PRICES)})
    )
    (newer,), (all_again,) = (
        encode_signals(rows, TELEMETRY) for rows in (readings.head(400), readings.slice(200).head(-5))
    )
    (oldest,) = encode_signals(readings.tail(5), TELEMETRY)
    next_year, stranger = datetime.now(UTC) + timedelta(days=365), reading("STRANGER", PERIOD.start)
    deployment.send(
        "telemetry", newer, newer[:-9], b"\x00\x00\x00\x00\x07" + all_again, b"", b"\xff" * 50, newer + b"!"
    )
    deployment.send("telemetry", encode("telemetry", {"readings": [reading("E", next_year), stranger]}), partition=1)
    deployment.send(
        "telemetry", encode("telemetry", {"readings": [reading("E", PERIOD.start, u_v=10**12)]}), partition=1
    )
    deployment.send("telemetry", b"\x02" + bytes(5 << 20), partition=1)
    deployment.send("reference", encode("reference", {"table": "modules", "columns": ["provider"], "rows": [["E"]]}))
    transactional = Producer(kafka.client_config(deployment.settings) | {"transactional.id": deployment.name})
    transactional.init_transactions()
    transactional.begin_transaction()
    transactional.produce(f"{deployment.name}.telemetry", oldest, partition=2)
    transactional.commit_transaction()
    log = deployment.run("--from", stamp(PERIOD.start), "--until", stamp(PERIOD.end))
    unpriced = deployment.query("SELECT count(*) FROM bi.ledger")[0][0]
    for number, prices in enumerate((frames[PRICES].head(3), frames[PRICES].slice(3))):
        deployment("publish", write_fleet(scratch / f"prices{number}", {PRICES: prices}))
        deployment.run("--until", stamp(PERIOD.end))
        if number == 0:
            waiting = deployment.query("SELECT DISTINCT time FROM bi.findings WHERE code = 'missing-price' ORDER BY 1")
    varledger("validate", write_fleet(scratch / "whole", frames), "--out", scratch / "files", *SPAN)
    return {
        "deployment": deployment,
        "log": log,
        "files": scratch / "files",
        "unpriced": unpriced,
        "waiting": waiting,
        "frames": frames,
    }


def test_flink_picks_what_the_pipeline_picks_and_bad_messages_change_nothing(rough):
    out = rough["deployment"].export()
    assert_same_results(out, rough["files"])
    assert_same_results(out, rough["files"], ["cost_shares"])
    assert set(NAMES.values()) < {
        name for (name,) in rough["deployment"].query("SELECT DISTINCT provider FROM bi.hours")
    }
    assert "waiting to try again" not in rough["log"]


def test_conflicts_are_reported_in_the_stream_too(rough):
    found, expected = (
        table(folder, "findings")
        .filter(pl.col("code").str.starts_with("conflicting"))
        .select("code", "provider", "time")
        for folder in (rough["deployment"].export(), rough["files"])
    )
    assert expected.height > 10
    assert found.equals(expected)


def test_the_ledger_follows_prices_that_come_later(rough):
    assert rough["unpriced"] == 0
    assert "no prices have been published" in rough["log"]
    assert rough["waiting"][0][0] >= PERIOD.start + timedelta(hours=3)
    assert not rough["deployment"].query("SELECT FROM bi.findings WHERE code = 'missing-price'")


def test_each_bad_message_is_quarantined_with_its_offset_and_reason(rough):
    deployment = rough["deployment"]
    listed = {
        line.split()[0].removeprefix(f"{deployment.name}."): line
        for line in deployment("quarantine", "list").out.splitlines()
    }
    reasons = {
        "telemetry/0/1": "cut short",
        "telemetry/0/3": "the message is empty",
        "telemetry/0/4": "not Avro",
        "telemetry/0/5": "1 bytes follow the record",
        "telemetry/1/0": "row 1 ('E'), column time: the value is in the future",
        "telemetry/1/1": "column u_kv: the value is outside 0 to 2000",
        "telemetry/1/2": "the limit is 4194304",
    }
    assert all(reason in listed.pop(position) for position, reason in reasons.items())
    (reference,) = listed.values()
    assert "the column module is missing" in reference
    assert deployment.query("SELECT count(*) FROM bi.quarantine") == [(8,)]
    assert deployment.status("sampled_until") == PERIOD.end


def test_every_offset_is_accounted_for(rough):
    lines = rough["deployment"]("archive", "account").out.splitlines()
    counts = {line.split()[0].partition(".")[2]: line.split()[1:] for line in lines if ".telemetry/" in line}
    # accepted, late, quarantined, skipped, expired, not yet read
    assert counts == {
        "telemetry/0": ["2", "0", "4", "0", "0", "0"],
        "telemetry/1": ["0", "0", "3", "0", "0", "0"],
        "telemetry/2": ["1", "0", "0", "1", "0", "0"],
    }


def test_the_bi_role_reads_every_view_and_nothing_else(rough):
    with connect(rough["deployment"].bi_url) as connection:
        described = connection.execute(
            "SELECT table_name, col_description(('bi.' || table_name)::regclass, ordinal_position::int), "
            "obj_description(('bi.' || table_name)::regclass) FROM information_schema.columns WHERE table_schema = 'bi'"
        ).fetchall()
        assert all(column and view for _, column, view in described)
        for view in {name for name, _, _ in described}:
            connection.execute(f"SELECT * FROM bi.{view}").fetchall()
        for forbidden in (
            "SELECT * FROM varledger.hours",
            "DELETE FROM bi.hours",
            "CREATE TABLE bi.t ()",
            "CREATE TABLE t ()",
        ):
            with pytest.raises(psycopg.errors.InsufficientPrivilege):
                connection.execute(forbidden)


def test_every_dashboard_query_runs_as_the_bi_role_and_the_totals_agree(rough):
    deployment = rough["deployment"]
    day = Period(day_of(PERIOD.start).start, datetime.now(UTC))
    with connect(deployment.bi_url) as connection:
        answers = {
            title: connection.execute(query).fetchall() for title, query in queries(day, provider=NAMES["C"], unit="U2")
        }
    assert [title for title, rows in answers.items() if not rows] == [
        "fleet: One more failed sample loses the hour",
        "health: Due for replay",
        "health: Runs",
    ]
    total = deployment.query("SELECT sum(amount) FROM bi.ledger")
    assert (
        answers["money: Cost of the service"] == deployment.query("SELECT sum(amount) FROM bi.ledger_months") == total
    )
    failed = deployment.query("SELECT count(*) FROM bi.hours WHERE state = 'S2'")
    for view in ("days", "months", "compliance", "fleet_hours"):
        assert deployment.query(f"SELECT sum(s2_hours) FROM bi.{view}") == failed
    assert deployment.query("SELECT DISTINCT day::text FROM bi.days ORDER BY 1") == [("2026-09-15",), ("2026-09-16",)]


def test_checking_the_archive_stores_findings_and_changes_no_verdict(rough, tmp_path):
    deployment = rough["deployment"]
    for _ in range(2):
        deployment("check", *SPAN, expect=1)
    assert deployment.query(
        "SELECT count(*) FROM bi.findings WHERE code = 'slow-cadence' AND provider = %s", NAMES["C"]
    ) == [(2,)]
    assert_same_results(deployment.export(), rough["files"])
    deployment("report", "--out", tmp_path / "report.html")
    assert "&lt;script&gt;alert" in (tmp_path / "report.html").read_text()


def test_an_empty_database_is_filled_again_from_the_archive(rough):
    old = rough["deployment"]
    new = Deployment(old.stack, old.home, topic_prefix=old.name)
    new.run("--until", stamp(PERIOD.end))
    assert_same_results(new.export(), rough["files"])
    elsewhere = varledger("run", env=new.env | {"VARLEDGER_ARCHIVE": str(old.home / "other")}, expect=2)
    assert "not the archive that the database was built from" in elsewhere.err


def test_a_provider_registered_later_has_its_readings_and_messages_can_be_sent_again(rough, tmp_path):
    deployment, providers = rough["deployment"], rough["frames"][PROVIDERS]
    assert ("STRANGER",) in deployment.query("SELECT provider FROM bi.findings WHERE code = 'unregistered-provider'")
    joining = providers.filter(provider="E").with_columns(provider=pl.lit("STRANGER"))
    late = SETPOINTS.conform(
        pl.DataFrame({"time": [PERIOD.end - timedelta(minutes=7)], "provider": "E", "mode": "U", "value": 410_000})
    )
    deployment("publish", write_fleet(tmp_path / "in", {PROVIDERS: joining, SETPOINTS: late}))
    assert "Sent 1 messages" in deployment("quarantine", "resend", f"{deployment.name}.telemetry/0/1").out
    deployment.run("--until", stamp(PERIOD.end))
    assert deployment("quarantine", "list").out.count("(sent again)") == 1
    due = deployment.query("SELECT provider, reason, count(*) FROM bi.replay_due GROUP BY 1, 2 ORDER BY 1")
    assert due == [("E", "setpoints", 1), ("STRANGER", "providers", 6)]
    deployment("replay", "--provider", "STRANGER", "--out", tmp_path / "out")
    assert table(tmp_path / "out", "samples").select("time", "q_mvar").row(0) == (stamp(PERIOD.start), "0.001")
