"""One Apache Kafka broker in KRaft mode."""

import base64
import signal
import socket
import uuid
from collections.abc import Mapping
from pathlib import Path

from jobs.settings import private_folder, write_private
from jobs.stack.daemon import LOOPBACK, Daemon, free_port
from jobs.stack.downloads import jars, java, run_tool


class Broker:
    def __init__(self, home: Path) -> None:
        self.folder, self.daemon = home / "kafka", Daemon(home, "kafka")

    def start(self, port: int, extra: Mapping[str, str] | None = None) -> None:
        jvm = [java(), "-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Djava.net.preferIPv4Stack=true"]
        jvm += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{jars('kafka')}/*"]
        controller, data = f"{LOOPBACK}:{free_port()}", private_folder(private_folder(self.folder) / "data")
        properties = {
            "process.roles": "broker,controller",
            "node.id": "1",
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"CLIENTS://{LOOPBACK}:{port},CONTROLLER://{controller}",
            "inter.broker.listener.name": "CLIENTS",
            "listener.security.protocol.map": "CLIENTS:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "log.dirs": str(data).encode("unicode_escape").decode().replace("\\x", "\\u00"),
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": "1",
            "offsets.topic.num.partitions": "1",
            "transaction.state.log.replication.factor": "1",
            "transaction.state.log.min.isr": "1",
            "transaction.state.log.num.partitions": "1",
            "group.initial.rebalance.delay.ms": "0",
            # After a crash, the broker waits out its own old session before it may register again.
            "broker.session.timeout.ms": "6000",
            "broker.heartbeat.interval.ms": "500",
            **(extra or {}),
        }
        write_private(config := self.folder / "server.properties", "".join(f"{k}={v}\n" for k, v in properties.items()))
        if not (data / "meta.properties").exists():
            cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
            command: list[str | Path] = [
                *jvm,
                "kafka.tools.StorageTool",
                "format",
                f"--cluster-id={cluster}",
                "-c",
                config,
            ]
            run_tool(command, "cannot format Kafka's folder", f"Remove {data} and try again")
        self.daemon.start([*jvm, "kafka.Kafka", config])

    def wait(self, port: int) -> None:
        def answers() -> bool:
            with socket.socket() as probe:
                return probe.connect_ex((LOOPBACK, port)) == 0

        self.daemon.wait_until(answers)

    def stop(self) -> None:
        self.daemon.stop(signal.SIGTERM)
