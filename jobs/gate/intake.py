"""Reading the input topics, and knowing when they are drained."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from confluent_kafka import TIMESTAMP_LOG_APPEND_TIME, KafkaError, KafkaException, Message, TopicPartition

from jobs import kafka
from jobs.settings import Settings
from pipeline.period import from_micros
from schemas import wire
from schemas.errors import Refusal
from schemas.wire import Status

RESENT_HEADER = "varledger-resent-from"
_STALLED_S = 15
Partition = tuple[str, int]


@dataclass(frozen=True, slots=True)
class Record:
    """A message, or with `gap` set, a run of offsets that held none."""

    topic: kafka.Topic
    partition: int
    offset: int
    arrival: datetime
    payload: bytes | None = None
    resent_from: str | None = None
    gap: Status | None = None
    offsets: int = 1


class Intake:
    def __init__(self, settings: Settings, archived: Mapping[str, int]) -> None:
        self._admin = kafka.Admin(settings)
        self._admin.ensure(*wire.INPUTS)
        self._topics = {topic.name: topic for topic in map(self._admin.topic, wire.INPUTS)}
        self._names = settings.topics
        first = self._admin.first_offsets(list(self._topics.values()))
        self.next = {where: archived.get(self._key(where), 0) for where in first}
        self.ends: dict[Partition, int] = {}
        self._ends_seen_at = datetime.now(UTC)
        self.look_at_ends()
        for where, offset in self.next.items():
            if offset > self.ends[where]:
                problem = f"{where[0]}/{where[1]} ends at offset {self.ends[where]}, and {offset} are archived"
                raise Refusal(problem, "Kafka has lost messages: delete the topic, and `run` makes a new one")
        self._expired = [
            self._gap(where, offset, Status.EXPIRED) for where, offset in first.items() if offset > self.next[where]
        ]
        self._moved_at = time.monotonic()
        self._consumer = kafka.consumer(settings, "gate", self.next)

    def _key(self, where: Partition) -> str:
        return f"{self._topics[where[0]].id}/{where[1]}"

    def offsets(self) -> dict[str, int]:
        return {self._key(where): offset for where, offset in self.next.items()}

    def look_at_ends(self) -> None:
        now = datetime.now(UTC)
        # An unread partition must never pass for silence.
        if any(self._admin.topic(self._names.short(name)) != topic for name, topic in self._topics.items()):
            raise KafkaException(KafkaError(KafkaError._UNKNOWN_PARTITION, "an input topic was remade or has grown"))
        self.ends, self._ends_seen_at = self._admin.end_offsets(list(self._topics.values())), now

    @property
    def lag(self) -> int:
        return sum(max(0, end - self.next[where]) for where, end in self.ends.items())

    @property
    def drained_at(self) -> datetime | None:
        """When the ends were last looked at, if all up to them has been read."""
        return None if self.lag else self._ends_seen_at

    def poll(self, max_bytes: int, seconds: float) -> list[Record]:
        records, self._expired = self._expired, []
        size, deadline = 0, time.monotonic() + seconds
        while size < max_bytes and (left := deadline - time.monotonic()) > 0:
            messages = self._consumer.consume(64, min(left, 0.05))
            for message in messages:
                size += len(message)
                records += self._records(message)
            if not messages:
                records += self._trailing_gaps()
                if not self.lag and records:
                    break
        if records or not self.lag:
            self._moved_at = time.monotonic()
        elif time.monotonic() - self._moved_at > _STALLED_S:
            # A consumer waits for a lost broker in silence. Asking it a question says what is wrong.
            self._admin.topic(wire.REFERENCE)
        return records

    def _records(self, message: Message) -> list[Record]:
        if error := message.error():
            raise KafkaException(error)
        topic, partition, offset = message.topic(), message.partition(), message.offset()
        assert topic is not None and partition is not None and offset is not None
        where = (topic, partition)
        if offset < self.next[where]:
            return []
        records = [self._gap(where, offset, Status.SKIPPED)] if offset > self.next[where] else []
        self.next[where] = offset + 1
        # Only the broker's own stamp can be trusted as the time of arrival.
        kind, stamp = message.timestamp()
        arrival = from_micros(stamp * 1000) if kind == TIMESTAMP_LOG_APPEND_TIME else datetime.now(UTC)
        origin = dict(message.headers() or ()).get(RESENT_HEADER)
        resent_from = origin.decode(errors="replace")[:300] if isinstance(origin, bytes) else None
        return [*records, Record(self._topics[topic], partition, offset, arrival, message.value(), resent_from)]

    def _trailing_gaps(self) -> list[Record]:
        """A transaction's marker takes an offset that no message will ever show."""
        behind = [TopicPartition(*where) for where, end in self.ends.items() if self.next[where] < end]
        return [
            self._gap((at.topic, at.partition), at.offset, Status.SKIPPED)
            for at in (self._consumer.position(behind) if behind else [])
            if at.offset > self.next[at.topic, at.partition]
        ]

    def _gap(self, where: Partition, end: int, status: Status) -> Record:
        start, self.next[where] = self.next[where], end
        return Record(self._topics[where[0]], where[1], start, datetime.now(UTC), gap=status, offsets=end - start)

    def show_progress(self) -> None:
        kafka.show_progress(self._consumer, self.next)
