"""The proof that every offset of every input topic ended as accepted, late or quarantined, once."""

from dataclasses import dataclass

import polars as pl

from schemas.archive import MESSAGES
from schemas.wire import Status
from sinks.archive.reading import Archive

_PARTITION = ["kafka_topic", "topic_id", "kafka_partition"]
_MESSAGE = ["batch", "kafka_topic", "kafka_partition", "kafka_offset"]


@dataclass(frozen=True)
class Account:
    partitions: pl.DataFrame  # The offsets of each status, and `next_offset`.
    problems: list[str]


def account(archive: Archive) -> Account:
    scans = archive.scan(archive.files(MESSAGES))
    messages = pl.concat([archive.read(MESSAGES, []).drop("payload"), *(s.drop("payload").collect() for s in scans)])
    offset, end = pl.col("kafka_offset"), pl.col("kafka_offset") + pl.col("offsets")
    messages = messages.sort(*_PARTITION, "kafka_offset").with_columns(
        expected=end.shift(1, fill_value=0).over(_PARTITION)
    )
    partitions = messages.group_by(_PARTITION, maintain_order=True).agg(
        *(pl.col("offsets").filter(pl.col("status") == status).sum().alias(status) for status in Status),
        next_offset=end.max(),
    )
    problems = [
        f"{row['kafka_topic']}/{row['kafka_partition']}: offset {row['kafka_offset']} where {row['expected']} should be"
        for row in messages.filter(offset != pl.col("expected")).rows(named=True)
    ]
    for row in partitions.rows(named=True):
        place = f"{row['kafka_topic']}/{row['kafka_partition']}"
        if row["next_offset"] != archive.state.offsets.get(f"{row['topic_id']}/{row['kafka_partition']}"):
            problems.append(f"{place}: the messages end at {row['next_offset']}, and the manifest elsewhere")
        if row[Status.EXPIRED]:
            problems.append(f"{place}: Kafka deleted {row[Status.EXPIRED]} offsets before they were read")
    return Account(partitions, problems + _unmatched_rows(archive, messages))


def _unmatched_rows(archive: Archive, messages: pl.DataFrame) -> list[str]:
    counts = [
        scan.group_by(_MESSAGE).len("found").collect()
        for table in {file.table for file in archive.manifest.files.values()} - {MESSAGES}
        for scan in archive.scan(archive.files(table))
    ]
    if not counts:
        return []
    both = messages.join(pl.concat(counts).group_by(_MESSAGE).sum(), on=_MESSAGE, how="full", coalesce=True)
    wrong = both.with_columns(pl.col("rows", "found").fill_null(0)).filter(pl.col("rows") != pl.col("found"))
    return [
        f"{topic}/{partition}: offset {offset} brought {rows} rows, and the archive has {found}"
        for _, topic, partition, offset, rows, found in wrong.select(*_MESSAGE, "rows", "found").rows()
    ]


def position() -> pl.Expr:
    return pl.format("{}/{}/{}", "kafka_topic", "kafka_partition", "kafka_offset")


def quarantine(archive: Archive) -> pl.DataFrame:
    """The quarantined messages. `resent` says whether a copy has come in since."""
    wanted = (pl.col("status") == Status.QUARANTINED) | pl.col("resent_from").is_not_null()
    messages = archive.read(MESSAGES, archive.files(MESSAGES), wanted)
    return (
        messages.with_columns(position=position())
        .with_columns(resent=pl.col("position").is_in(messages["resent_from"].drop_nulls().implode()))
        .filter(pl.col("status") == Status.QUARANTINED)
        .sort(_MESSAGE)
    )
