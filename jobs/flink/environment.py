"""Flink's configuration: embedded in this process, or the operator's cluster. And its Kafka tables."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from urllib.parse import urlsplit

from find_libpython import find_libpython
from pyflink.common import Configuration
from pyflink.datastream import StreamExecutionEnvironment
from pyflink.find_flink_home import _find_flink_home
from pyflink.java_gateway import get_gateway
from pyflink.table import StreamTableEnvironment

from jobs.settings import Settings, private_folder, write_private
from jobs.stack.daemon import LOOPBACK
from jobs.stack.downloads import jars

_SHADED = "org.apache.flink.kafka.shaded.org.apache.kafka.common"


def environment(
    settings: Settings, extra: Mapping[str, str]
) -> tuple[StreamExecutionEnvironment, StreamTableEnvironment]:
    connectors = [*jars("flink").glob("*.jar"), *Path(_find_flink_home(), "opt").glob("flink-python*.jar")]
    options = {
        "parallelism.default": str(settings.parallelism),
        "pipeline.jars": ";".join(jar.as_uri() for jar in connectors),
        # A local zone would merge the autumn's repeated hour.
        "table.local-time-zone": "UTC",
        "python.executable": settings.flink_python or sys.executable,
        "python.fn-execution.bundle.time": "100",
        "pipeline.auto-watermark-interval": "100 ms",
        # Or each operator in a chain copies every reading.
        "pipeline.object-reuse": "true",
        **(_cluster(settings.flink) if settings.flink else _embedded(settings)),
        **extra,
        **settings.flink_options,
    }
    configuration = Configuration()
    for key, setting in options.items():
        configuration.set_string(key, setting)
    if settings.flink:
        # PyFlink's own factory always makes an embedded cluster outside `flink run`.
        java = get_gateway().jvm.org.apache.flink.streaming.api.environment.StreamExecutionEnvironment
        streams = StreamExecutionEnvironment(java(configuration._j_configuration))
    else:
        streams = StreamExecutionEnvironment.get_execution_environment(configuration)
    streams.add_jars(*(jar.as_uri() for jar in connectors))
    return streams, StreamTableEnvironment.create(streams)


def can_embed_python() -> bool:
    return find_libpython() is not None


def _embedded(settings: Settings) -> dict[str, str]:
    hosts = (
        "rest.address",
        "rest.bind-address",
        "jobmanager.bind-host",
        "jobmanager.rpc.address",
        "taskmanager.bind-host",
    )
    return {
        **dict.fromkeys((*hosts, "taskmanager.host"), LOOPBACK),
        "rest.bind-port": "0",
        "web.submit.enable": "false",
        "web.cancel.enable": "false",
        "io.tmp.dirs": str(private_folder(settings.home / "flink-tmp")),
        "taskmanager.memory.managed.size": "512m",
        # Python runs inside the JVM. In a process of its own, PyFlink's gRPC servers listen on every interface.
        "python.execution-mode": "thread" if can_embed_python() else "process",
        "python.pythonpath": os.pathsep.join(path for path in sys.path if path),
    }


def _cluster(address: str) -> dict[str, str]:
    url = urlsplit(address)
    return {
        "execution.target": "remote",
        "execution.attached": "false",
        "rest.address": url.hostname or "",
        "rest.port": str(url.port or 8081),
        "security.ssl.rest.enabled": str(url.scheme == "https").lower(),
    }


def kafka_table(name: str, columns: str, settings: Settings, options: Mapping[str, str]) -> str:
    client = {f"properties.{key}": value for key, value in _client(settings).items()}
    pairs = {"connector": "kafka", "topic": settings.topics[name], **client, **options}
    quoted = ", ".join("'{}' = '{}'".format(key, value.replace("'", "''")) for key, value in pairs.items())
    return f"CREATE TEMPORARY TABLE `{name}` ({columns}) WITH ({quoted})"


def _client(settings: Settings) -> dict[str, str]:
    client = {"bootstrap.servers": settings.brokers(), "security.protocol": settings.kafka_security}
    if settings.kafka_ca_file:
        client |= {"ssl.truststore.type": "PEM", "ssl.truststore.location": str(settings.kafka_ca_file.absolute())}
    if settings.kafka_client_pem:
        client |= {"ssl.keystore.type": "PEM", "ssl.keystore.location": str(settings.kafka_client_pem.absolute())}
    if settings.kafka_security == "SASL_SSL":
        # The job's plan only names a file. Each Kafka client reads the password from it.
        client |= {
            "sasl.mechanism": settings.kafka_mechanism,
            "config.providers": "file",
            "config.providers.file.class": f"{_SHADED}.config.provider.FileConfigProvider",
            "sasl.jaas.config": f"${{file:{settings.flink_secrets_file or _secrets_file(settings)}:sasl.jaas.config}}",
        }
    return client


def _secrets_file(settings: Settings) -> Path:
    assert settings.kafka_username and settings.kafka_password
    module = "plain.PlainLoginModule" if settings.kafka_mechanism == "PLAIN" else "scram.ScramLoginModule"
    user, password = (
        text.replace("\\", "\\\\").replace('"', '\\"')
        for text in (settings.kafka_username, settings.kafka_password.get_secret_value())
    )
    login = f'{_SHADED}.security.{module} required username="{user}" password="{password}";'
    path = private_folder(settings.home) / "kafka-login.properties"
    write_private(path, "sasl.jaas.config={}\n".format(login.replace("\\", "\\\\")))
    return path
