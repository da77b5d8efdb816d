"""The writer: Flink's results into the database, with the offsets that they came from."""

from confluent_kafka import KafkaException

from jobs import kafka
from jobs.bundles import Bundle
from jobs.run.channel import Channel, Order, ResultsLost
from jobs.settings import Settings
from pipeline.period import Period, floor
from schemas import wire
from schemas.outputs import AT_RISK
from sinks.timescale import live
from sinks.timescale.database import connect

_MESSAGES_PER_BATCH = 24


def add(batch: live.Batch, result: Bundle) -> None:
    if AT_RISK.name not in result.tables:
        for name, rows in result.tables.items():
            batch.rows.setdefault(name, []).append(rows)
        return
    shard, until = result.shard, result.period.end
    if until >= batch.stored_until.get(shard, until):
        batch.stored_until[shard], batch.at_risk[shard] = until, result.tables[AT_RISK.name]
        if result.signals.frames:
            hour = floor(until)
            batch.seeds[shard] = live.Seed(hour, Bundle(shard, Period(hour, hour), result.signals.frames).to_bytes())


def main(settings: Settings, order: Order, channel: Channel) -> None:
    admin = kafka.Admin(settings)
    topic = admin.topic(wire.RESULTS)
    with connect(settings.database()) as connection:
        stored = live.writer_offsets(connection, topic.id)
        first, ends = admin.first_offsets([topic]), admin.end_offsets([topic])
        offsets = {where: stored.get(where[1], 0) for where in first}
        if any(not first[where] <= offset <= ends[where] for where, offset in offsets.items()):
            raise ResultsLost("Kafka no longer has the results that the database is missing")
        consumer = kafka.consumer(settings, "writer", offsets)
        while not channel.stopping.is_set():
            batch = live.Batch()
            for message in consumer.consume(_MESSAGES_PER_BATCH, 0.2):
                if error := message.error():
                    raise KafkaException(error)
                partition, offset, payload = message.partition(), message.offset(), message.value()
                assert partition is not None and offset is not None and payload
                add(batch, Bundle.from_text(payload.decode()))
                batch.offsets[partition] = offset + 1
            if batch.offsets:
                live.store(connection, batch, topic.id)
                kafka.show_progress(consumer, {(topic.name, number): at for number, at in batch.offsets.items()})
            channel.report(stored_until=live.stored_until(connection, order.shards))
