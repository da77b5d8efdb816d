"""The operator's own set-up: a standalone Flink cluster, Kafka with SASL over TLS, and PostgreSQL with TLS."""

import json
import os
import signal
import subprocess
import sys
import urllib.request
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

import psutil
import pytest
from pyflink.find_flink_home import _find_flink_home

from jobs.stack.daemon import free_port
from jobs.stack.local import Stack
from jobs.stack.postgres_binaries import find_binaries
from pipeline.period import Period, stamp
from tests.support.commands import assert_same_results, varledger
from tests.support.deployments import Deployment, wait_until
from tests.support.fleets import START, rough_fleet, write_fleet

pytestmark = pytest.mark.services
LOGIN_MODULE = "org.apache.kafka.common.security.plain.PlainLoginModule"
SECRET = "s3cret-for-the-test"
PASSWORD = f'{SECRET} "with\\ $igns'


@pytest.fixture
def secured(tmp_path):
    """A stack whose broker also listens with SASL over TLS, and whose database offers TLS."""
    stack, key, certificate = Stack(tmp_path / "stack"), tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    (both := tmp_path / "both.pem").write_text(key.read_text() + certificate.read_text())
    escaped = PASSWORD.replace("\\", "\\\\").replace('"', '\\"').replace("\\", "\\\\")
    try:
        stack.up()
        record = stack.record
        stack.broker.stop()
        stack.postgres.stop()
        stack.broker.start(
            record.kafka_port,
            {
                "listener.security.protocol.map": "CLIENTS:SASL_SSL,CONTROLLER:PLAINTEXT",
                "sasl.enabled.mechanisms": "PLAIN",
                "sasl.mechanism.inter.broker.protocol": "PLAIN",
                "listener.name.clients.plain.sasl.jaas.config": f"{LOGIN_MODULE} "
                f'required username="broker" password="own" user_broker="own" user_varledger="{escaped}";',
                **{f"ssl.{store}.type": "PEM" for store in ("keystore", "truststore")},
                "ssl.keystore.location": str(both),
                "ssl.truststore.location": str(certificate),
            },
        )
        owner = stack.postgres.data.stat()
        os.chown(key, owner.st_uid, owner.st_gid)
        tls = {"ssl": "on", "ssl_cert_file": str(certificate), "ssl_key_file": str(key)} if record.timescale else {}
        stack.postgres.start(find_binaries(record.timescale), record.database_port, record.password, tls)
        stack.postgres.prepare(record.database_port, record.password, record.bi_password)
        stack.broker.wait(record.kafka_port)
        yield stack, certificate
    finally:
        stack.down()


class Cluster:
    def __init__(self, folder, patience):
        self.folder, self.port, self.processes = folder, free_port(), []
        self.home = Path(_find_flink_home())
        hosts = [
            "jobmanager.rpc.address",
            "jobmanager.bind-host",
            "taskmanager.bind-host",
            "taskmanager.host",
            "rest.address",
        ]
        shipped = (self.home / "conf/config.yaml").read_text()
        options = {
            **dict.fromkeys([*hosts, "rest.bind-address"], "127.0.0.1"),
            "env.java.opts.all": next(line for line in shipped.splitlines() if "--add-exports" in line).partition(
                "all: "
            )[2],
            "rest.port": self.port,
            "jobmanager.rpc.port": free_port(),
            "jobmanager.memory.process.size": "1024m",
            "taskmanager.memory.process.size": "1728m",
            "taskmanager.numberOfTaskSlots": 2,
            "taskmanager.load-balance.mode": "SLOTS",
            "heartbeat.interval": 2000,
            # Until then a job waits for slots. Afterwards it fails at once without them.
            "resourcemanager.standalone.start-up-time": patience,
            "io.tmp.dirs": folder,
        }
        (folder / "conf").mkdir(parents=True)
        (folder / "conf/config.yaml").write_text("".join(f"{key}: {value}\n" for key, value in options.items()))
        (folder / "conf/log4j-console.properties").write_text((self.home / "conf/log4j-console.properties").read_text())

    def start(self, script):
        env = os.environ | {
            "FLINK_CONF_DIR": str(self.folder / "conf"),
            "FLINK_LOG_DIR": str(self.folder),
            "FLINK_PID_DIR": str(self.folder),
        }
        with (self.folder / f"{len(self.processes)}.out").open("w") as log:
            command = [self.home / "bin" / script, "start-foreground"]
            self.processes.append(subprocess.Popen(command, env=env, stdout=log, stderr=log, start_new_session=True))

    def ask(self, path):
        with suppress(OSError), urllib.request.urlopen(f"http://127.0.0.1:{self.port}/{path}") as answer:
            return json.load(answer)
        return {}

    def kill(self, process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    def keep_one_task_manager(self):
        """As Kubernetes would. Flink ends a TaskManager that is cancelled amid a buffer from one that was lost."""
        if all(process.poll() is not None for process in self.processes[1:]):
            assert "exception in exception handler" in (self.folder / f"{len(self.processes) - 1}.out").read_text()
            self.start("taskmanager.sh")

    @contextmanager
    def running(self, task_managers):
        try:
            for script in ("jobmanager.sh", *["taskmanager.sh"] * task_managers):
                self.start(script)
            yield self
        finally:
            for process in self.processes:
                self.kill(process)


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path / "flink", patience="1 h").running(task_managers=2) as flink:
        yield flink


def test_it_survives_losing_a_task_manager_and_keeps_its_secrets(cluster, secured, tmp_path):
    (stack, certificate), period = secured, Period(START - timedelta(days=8), START)
    (password_file := tmp_path / "password").write_text(PASSWORD + "\n")
    deployment = Deployment(
        stack,
        tmp_path / "home",
        flink=f"http://127.0.0.1:{cluster.port}",
        flink_python=sys.executable,
        kafka_security="SASL_SSL",
        kafka_mechanism="PLAIN",
        kafka_username="varledger",
        kafka_password_file=password_file,
        kafka_ca_file=certificate,
        checkpoint_interval_s=1,
        shards=4,
    )
    if stack.record.timescale:
        deployment.given["database_url"] += f"?sslmode=verify-full&sslrootcert={certificate}"
    folder = write_fleet(tmp_path / "in", rough_fleet(5, period))
    deployment("publish", folder)
    refusal = varledger("publish", folder, expect=2, env=deployment.env | {"VARLEDGER_KAFKA_USERNAME": "nobody"}).err
    assert "Authentication failed" in refusal
    wait_until(lambda: cluster.ask("overview").get("taskmanagers") == 2, "both TaskManagers")

    with deployment.running("--from", stamp(period.start), "--until", stamp(period.end)) as pipeline:
        pipeline.wait_until(lambda: deployment.progress(), "the first results")
        (job,) = (job["jid"] for job in cluster.ask("jobs/overview")["jobs"])
        assert [manager["freeSlots"] for manager in cluster.ask("taskmanagers")["taskmanagers"]] == [1, 1]
        shown = [refusal, *(json.dumps(cluster.ask(f"jobs/{job}/{page}")) for page in ("plan", "config"))]
        shown += [" ".join(process.info["cmdline"] or ()) for process in psutil.process_iter(["cmdline"])]
        cluster.kill(cluster.processes[1])
        assert (deployment.status("sampled_until") or period.start) < period.end
        shown.append(pipeline.finish(meanwhile=cluster.keep_one_task_manager))
    assert cluster.ask(f"jobs/{job}/exceptions")["exceptionHistory"]["entries"]
    assert len(cluster.ask("jobs/overview")["jobs"]) == 1

    varledger("validate", folder, "--out", tmp_path / "files", "--from", stamp(period.start), "--to", stamp(period.end))
    assert_same_results(deployment.export(), tmp_path / "files")
    logs = [*(deployment.home / "logs").iterdir(), *cluster.folder.glob("*.out"), *stack.home.glob("*.log")]
    for text in shown + [path.read_text(errors="replace") for path in logs]:
        assert SECRET not in text
        assert stack.record.password not in text


def test_a_cluster_without_task_managers_is_an_outage_that_it_waits_out(stack, tmp_path):
    period = Period(START - timedelta(hours=1), START)
    folder = write_fleet(tmp_path / "in", rough_fleet(5, period))
    with Cluster(tmp_path / "flink", patience="1 ms").running(task_managers=0) as cluster:
        address = f"http://127.0.0.1:{cluster.port}"
        deployment = Deployment(stack, tmp_path / "home", flink=address, flink_python=sys.executable, shards=1)
        deployment("publish", folder)
        with deployment.running("--from", stamp(period.start), "--until", stamp(period.end)) as pipeline:
            pipeline.wait_for_log("the cluster has too few free slots")
            cluster.start("taskmanager.sh")
            assert "JobFailed" not in pipeline.finish()
    varledger("validate", folder, "--out", tmp_path / "files", "--from", stamp(period.start), "--to", stamp(period.end))
    assert_same_results(deployment.export(), tmp_path / "files")
