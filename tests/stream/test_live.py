"""The continuous pipeline on the wall clock."""

import json
import re
import stat
import time
import urllib.request
from datetime import UTC, datetime, timedelta

import polars as pl
import psutil
from prometheus_client.parser import text_string_to_metric_families

from jobs.gate.clock import WINDOW
from jobs.publish import Publisher
from pipeline.inputs import Inputs
from pipeline.period import HOUR, floor, stamp
from schemas.inputs import PROVIDERS, SETPOINTS, TELEMETRY
from tests.support.commands import ROOT
from tests.support.fleets import write_fleet


def plants(*names):
    return PROVIDERS.conform(
        pl.DataFrame({"provider": names}).with_columns(
            unit=pl.lit("U"),
            service=pl.lit("realtime"),
            capability=pl.lit("ted749"),
            p_max_mw=100_000,
            u_nominal_kv=400_000,
        )
    )


def signals(name, instants, q):
    rows = pl.DataFrame({"time": instants, "provider": name, "p_mw": 50_000, "q_mvar": q, "u_kv": 400_000})
    return {
        TELEMETRY: TELEMETRY.conform(rows),
        SETPOINTS: SETPOINTS.conform(rows.head(1).with_columns(mode=pl.lit("Q"), value=20_000)),
    }


def test_a_live_run(deployment, tmp_path):
    # The lateness is chosen so that an hour's sixth instant closes a minute from now.
    closing = floor(datetime.now(UTC) - timedelta(minutes=25)) + timedelta(minutes=25)
    hour = floor(closing)
    closes_at = datetime.now(UTC) + timedelta(seconds=60)
    deployment.given |= {"lateness_s": (closes_at - closing).total_seconds(), "checkpoint_interval_s": 12}
    backlog = signals(
        "A", [hour - HOUR + n * WINDOW for n in (0, 12, 13, 14, 15, 16)], [20_000, 20_000, 0, 0, 0, 20_000]
    )
    deployment("publish", write_fleet(tmp_path / "first", {PROVIDERS: plants("A"), **backlog}))
    with deployment.running("--from", stamp(hour - HOUR)) as pipeline:
        pipeline.wait_for_log("the first hour to judge")
        # A new provider and the next readings reach the running job. Then every partition falls silent.
        later = {
            table: pl.concat([rows, signals("A", [closing], 20_000)[table]])
            for table, rows in signals("B", [closing], 20_000).items()
        }
        deployment("publish", write_fleet(tmp_path / "second", {PROVIDERS: plants("B"), **later}))
        assert "already running" in deployment("run", expect=2).err
        # Setpoints keep coming, so that the open window is built up across checkpoints.
        publisher, setpoint = Publisher(deployment.settings), later[SETPOINTS]
        while (left := closes_at - datetime.now(UTC)) > timedelta(seconds=1):
            publisher.signals(Inputs({SETPOINTS.name: setpoint.with_columns(time=closing - left)}))
            time.sleep(0.5)
        pipeline.wait_until(lambda: (deployment.status("sampled_until") or hour) > closing, "the instant to close")
        pipeline.wait_until(lambda: deployment.status("settled_until") == hour, "the hour to settle")

        assert deployment.query("SELECT provider, outcome FROM bi.samples WHERE time = %s ORDER BY 1", closing) == [
            ("A", "complies"),
            ("B", "complies"),
        ]
        assert deployment.query("SELECT state, compliant FROM bi.hours WHERE provider = 'A'") == [("S2", 1)]
        assert deployment.query("SELECT * FROM bi.hours_at_risk") == [(hour, "A", 6, 3, 6)]
        pipeline.wait_until(
            lambda: (
                metrics(deployment)["varledger_healthy"] and "varledger_last_closed_hour_seconds" in metrics(deployment)
            ),
            "health",
        )
        assert deployment("health").out == "healthy\n"
        figures = metrics(deployment)
        assert figures["varledger_clock_seconds"] == (closing + WINDOW).timestamp()
        assert figures["varledger_last_closed_hour_seconds"] == (hour - HOUR).timestamp()
        assert figures["varledger_input_lag_messages"] == 0
        alerted = set(re.findall(r"varledger_\w+", (ROOT / "deploy/prometheus/alerts.yml").read_text()))
        assert alerted <= figures.keys()

        servers = [daemon.process() for daemon in (deployment.stack.broker.daemon, deployment.stack.postgres.daemon)]
        processes = pipeline.processes()
        listening = [
            c.laddr.ip for p in processes + servers for c in p.net_connections() if c.status == psutil.CONN_LISTEN
        ]
        assert len(listening) > 5
        assert set(listening) <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
        assert stat.S_IMODE(deployment.stack.home.stat().st_mode) == 0o700
        assert stat.S_IMODE((deployment.stack.home / "stack.json").stat().st_mode) == 0o600

        pipeline.stop()
    assert not psutil.wait_procs(processes, 30)[1]
    assert pipeline.events()[-1]["message"] == "stopped"
    assert "waiting to try again" not in pipeline.log
    assert "no `varledger run` answers" in deployment("health", expect=1).out


def metrics(deployment):
    url = json.loads((deployment.home / "run.json").read_text())["url"]
    with urllib.request.urlopen(f"{url}/metrics") as answer:
        families = text_string_to_metric_families(answer.read().decode())
        return {sample.name: sample.value for family in families for sample in family.samples}
