"""Kafka clients as varledger configures them, and its topics."""

import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer, TopicCollection, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec  # type: ignore[attr-defined]
from confluent_kafka.cimpl import NewTopic

from jobs.settings import Settings
from schemas import wire
from schemas.errors import Refusal

_TIMEOUT = 10
_BROKER_MESSAGE_BYTES = 16 << 20
_DAY_MS = 86_400_000
# librdkafka repeats itself several times a second during an outage. The workers say it once.
_QUIET = logging.getLogger("varledger.librdkafka")
_QUIET.addHandler(logging.NullHandler())
_QUIET.propagate = False


@dataclass(frozen=True)
class Topic:
    name: str
    id: str  # A topic that is deleted and made again has the same name and offsets, and another id.
    partitions: int


def client_config(settings: Settings) -> dict[str, Any]:
    config: dict[str, Any] = {
        "bootstrap.servers": settings.brokers(),
        "security.protocol": settings.kafka_security,
        "client.id": "varledger",
        "reconnect.backoff.max.ms": 1000,
        "message.max.bytes": _BROKER_MESSAGE_BYTES,
        "logger": _QUIET,
    }
    if settings.kafka_security == "SASL_SSL" and settings.kafka_password:
        config["sasl.mechanism"] = settings.kafka_mechanism
        config["sasl.username"] = settings.kafka_username
        config["sasl.password"] = settings.kafka_password.get_secret_value()
    if settings.kafka_ca_file:
        config["ssl.ca.location"] = str(settings.kafka_ca_file)
    if settings.kafka_client_pem:
        config["ssl.certificate.location"] = config["ssl.key.location"] = str(settings.kafka_client_pem)
    return config


def wait_for(settings: Settings, seconds: float) -> None:
    errors: list[KafkaError] = []
    try:
        config: dict[str, Any] = client_config(settings) | {"error_cb": errors.append}
        client = AdminClient(config)
    except KafkaException as error:
        raise Refusal(f"the Kafka settings are wrong: {error.args[0].str()}", "See docs/settings.md") from None
    deadline = time.monotonic() + seconds
    while True:
        try:
            if client.list_topics(timeout=2).brokers:
                return
        except KafkaException:
            client.poll(0)
        refused = [error for error in errors if error.code() in (KafkaError._AUTHENTICATION, KafkaError._SSL)]
        if refused or time.monotonic() > deadline:
            why = "".join(f": {error.str()}" for error in (refused or errors)[:1])
            raise Refusal(
                f"cannot reach Kafka at {settings.kafka}{why}",
                "Check the VARLEDGER_KAFKA settings, or run `varledger stack up`",
            )
        time.sleep(0.2)


class Admin:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._client = settings, AdminClient(client_config(settings))

    def ensure(self, *names: str, shards: int = 0) -> None:
        """Creates the topics that do not exist. Those that the operator made are left as they are."""
        existing = self._client.list_topics(timeout=_TIMEOUT).topics
        missing = [self._new_topic(name, shards) for name in names if self._settings.topics[name] not in existing]
        for name, created in self._client.create_topics(missing, request_timeout=30).items() if missing else ():
            try:
                created.result()
            except KafkaException as error:
                if error.args[0].code() == KafkaError.TOPIC_ALREADY_EXISTS:
                    continue
                if error.args[0].retriable() or error.args[0].code() < 0:
                    raise
                raise Refusal(
                    f"cannot create {name}: {error.args[0].str()}", "Create it as docs/topics.md says"
                ) from None
        # A new partition takes a moment to get its leader.
        for _ in range(100 if missing else 0):
            with suppress(KafkaException):
                self.end_offsets([self.topic(name) for name in names])
                return
            time.sleep(0.1)

    def _new_topic(self, name: str, shards: int) -> NewTopic:
        is_input = name in wire.INPUTS
        config = {
            "max.message.bytes": str(_BROKER_MESSAGE_BYTES),
            # The broker's clock is the arrival time, and keeps retention from going by a producer's.
            "message.timestamp.type": "LogAppendTime",
            "retention.ms": str((14 if is_input else 2) * _DAY_MS),
        }
        partitions = {wire.REFERENCE: 1, wire.ACCEPTED: shards}.get(name, self._settings.partitions)
        return NewTopic(self._settings.topics[name], partitions, -1, config=config)

    def topic(self, name: str) -> Topic:
        full = self._settings.topics[name]
        described = self._client.describe_topics(TopicCollection([full]), request_timeout=_TIMEOUT)[full].result()
        return Topic(full, str(described.topic_id).replace("/", "_").replace("+", "-"), len(described.partitions))

    def first_offsets(self, topics: Sequence[Topic]) -> dict[tuple[str, int], int]:
        return self._offsets(topics, OffsetSpec.earliest)

    def end_offsets(self, topics: Sequence[Topic]) -> dict[tuple[str, int], int]:
        return self._offsets(topics, OffsetSpec.latest)

    def _offsets(self, topics: Sequence[Topic], which: Any) -> dict[tuple[str, int], int]:
        wanted = {TopicPartition(topic.name, number): which() for topic in topics for number in range(topic.partitions)}
        answers = self._client.list_offsets(wanted, request_timeout=_TIMEOUT)
        self._client.poll(0)
        return {(where.topic, where.partition): answer.result().offset for where, answer in answers.items()}


def consumer(settings: Settings, group: str, offsets: Mapping[tuple[str, int], int]) -> Consumer:
    """At these offsets exactly. The group only shows the lag to Kafka's own tools."""
    client = Consumer(
        client_config(settings)
        | {
            "group.id": f"{settings.topic_prefix}.{group}",
            "enable.auto.commit": False,
            "auto.offset.reset": "error",
            "fetch.wait.max.ms": 100,
            "fetch.queue.backoff.ms": 20,
            "queued.max.messages.kbytes": 32_768,
        }
    )
    client.assign([TopicPartition(topic, partition, offset) for (topic, partition), offset in offsets.items()])
    return client


def show_progress(client: Consumer, offsets: Mapping[tuple[str, int], int]) -> None:
    if offsets:
        client.commit(offsets=[TopicPartition(*where, offset) for where, offset in offsets.items()], asynchronous=True)


class Sender:
    """Delivers in order and without gaps, or raises."""

    def __init__(self, settings: Settings) -> None:
        self._failure: KafkaError | None = None
        self._producer = Producer(
            client_config(settings)
            | {
                "enable.idempotence": True,
                "enable.gapless.guarantee": True,
                "compression.type": "lz4",
                "linger.ms": 10,
                "queue.buffering.max.kbytes": 131_072,
                # Never: a message that timed out would let the next one overtake it.
                "message.timeout.ms": 0,
            }
        )

    def send(self, topic: str, value: bytes, partition: int = -1, headers: Mapping[str, str] | None = None) -> None:
        while True:
            try:
                self._producer.produce(
                    topic, value, partition=partition, headers=dict(headers or {}), on_delivery=self._delivered
                )
                self._producer.poll(0)
                return self._check()
            except BufferError:
                self.flush()

    def flush(self, patience_s: float = 30) -> None:
        waiting = len(self._producer)
        while waiting:
            before, waiting = waiting, self._producer.flush(patience_s)
            self._check()
            if waiting >= before:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "Kafka is not taking messages"))

    def _delivered(self, error: KafkaError | None, _: Message) -> None:
        self._failure = self._failure or error

    def _check(self) -> None:
        if self._failure:
            raise KafkaException(self._failure)
