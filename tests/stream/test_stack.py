import signal

import pytest

from jobs.stack import postgres, postgres_binaries
from jobs.stack.daemon import Daemon, free_port
from sinks.timescale.database import BI_ROLE, connect, descriptions, has_timescale, migrate
from tests.support.commands import varledger


def test_status_and_env_give_the_running_stack(stack):
    env = {"VARLEDGER_HOME": str(stack.home)}
    assert varledger("stack", "status", env=env).out.count("running on 127.0.0.1:") == 2
    shown = dict(line.split("=", 1) for line in varledger("stack", "env", env=env).out.splitlines())
    assert shown.keys() == {"VARLEDGER_KAFKA", "VARLEDGER_DATABASE_URL", "VARLEDGER_ARCHIVE", "VARLEDGER_BI_URL"}
    connect(shown["VARLEDGER_BI_URL"]).close()
    assert "Kafka: stopped" in varledger("stack", "status", expect=1).out


def test_a_server_is_still_found_after_the_clock_is_set(tmp_path):
    (daemon := Daemon(tmp_path, "server")).start(["sleep", "60"])
    pid, by_clock, since_boot = (tmp_path / "server.pid").read_text().split()
    (tmp_path / "server.pid").write_text(f"{pid} {float(by_clock) - 3600} {since_boot}")
    process = daemon.process()
    daemon.stop(signal.SIGTERM)
    assert not process.is_running() or process.status() == "zombie"


def test_a_database_of_a_newer_version_is_refused(deployment):
    with connect(deployment.given["database_url"]) as connection:
        migrate(connection)
        connection.execute("INSERT INTO varledger.migrations VALUES (99)")
    assert "newer than this version" in deployment("runs", "list", expect=2).err


@pytest.mark.services
def test_without_debian_s_packages_it_says_so_and_has_the_same_views(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("VARLEDGER_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(postgres_binaries, "_KEYRING", tmp_path / "absent")
    binaries, server, port = postgres_binaries.find_binaries(), postgres.Postgres(tmp_path), free_port()
    assert "using plain PostgreSQL" in capsys.readouterr().err
    try:
        server.start(binaries, port, "owner")
        server.prepare(port, "owner", "bi")
        with connect(postgres.url(port, BI_ROLE, "bi")) as connection:
            assert not has_timescale(connection)
            views = connection.execute("SELECT viewname FROM pg_views WHERE schemaname = 'bi'").fetchall()
        assert {name for (name,) in views} == descriptions()["views"].keys()
    finally:
        server.stop()
