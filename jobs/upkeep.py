"""`archive verify`, `archive account` and `archive compact`."""

from datetime import UTC, datetime

import psycopg
from confluent_kafka import KafkaException

from jobs import console, kafka
from jobs.settings import Settings
from jobs.summary import print_table
from jobs.validate import scratch_folder
from pipeline.period import zone
from schemas import wire
from schemas.errors import Refusal
from schemas.wire import Status
from sinks.archive import upkeep
from sinks.archive.accounting import account
from sinks.archive.manifest import Damaged
from sinks.archive.reading import Archive
from sinks.timescale import live
from sinks.timescale.database import connect


def verify_archive(settings: Settings, head: str | None) -> tuple[list[str], str]:
    """The problems, and what to say if there are none."""
    head = head or _head_in_database(settings)
    try:
        archive = Archive.existing(settings.archive)
    except Damaged as damage:
        return [str(damage)], ""
    files = archive.manifest.files.values()
    whole = (
        f"{archive.manifest.sequence} entries and {len(files)} files of {sum(f.size for f in files):,} bytes are whole"
    )
    return list(upkeep.problems(archive, head)), f"{whole}\nHead: {archive.manifest.head}"


def _head_in_database(settings: Settings) -> str | None:
    try:
        with connect(settings.database()) as connection:
            return live.deployment(connection).archive_head
    except (Refusal, psycopg.Error):
        console.warn("with no database and no --head, entries removed from the chain's end would go unnoticed")
        return None


def print_account(settings: Settings) -> list[str]:
    found, ends = account(Archive.existing(settings.archive)), _kafka_ends(settings)
    rows = []
    for row in found.partitions.rows(named=True):
        end = ends.pop((row["kafka_topic"], row["topic_id"], row["kafka_partition"]), None)
        unread = "" if end is None else str(end - row["next_offset"])
        rows.append(
            [f"{row['kafka_topic']}/{row['kafka_partition']}", *(str(row[status]) for status in Status), unread]
        )
    rows += [[f"{topic}/{number}", *["0"] * len(Status), str(end)] for (topic, _, number), end in ends.items() if end]
    print_table("Offsets", ["partition", *Status, "not yet read"], rows)
    return found.problems


def _kafka_ends(settings: Settings) -> dict[tuple[str, str, int], int]:
    try:
        kafka.wait_for(settings, 3)
        admin = kafka.Admin(settings)
        topics = {topic.name: topic for topic in map(admin.topic, wire.INPUTS)}
        return {(name, topics[name].id, n): end for (name, n), end in admin.end_offsets(list(topics.values())).items()}
    except (Refusal, KafkaException):
        console.warn("Kafka's topics cannot be reached, so this is the archive's account alone")
        return {}


def compact_archive(settings: Settings, *, everything: bool) -> tuple[int, int]:
    archive = Archive.existing(settings.archive)
    before, today = len(archive.manifest.files), f"/{datetime.now(UTC).astimezone(zone()):%Y-%m-%d}/"
    days = [files for files in upkeep.to_compact(archive) if everything or today not in files[0].path]
    with console.progress("Tables and days compacted", len(days)) as advance:
        for files in days:
            with scratch_folder() as scratch:
                upkeep.compact(archive, files, scratch)
            advance()
    upkeep.pack_entries(archive)
    return before, len(archive.manifest.files)
