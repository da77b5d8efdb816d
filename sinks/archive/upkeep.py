"""Compacting the archive, and proving that it is whole."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from datetime import timedelta
from pathlib import Path

import polars as pl

from pipeline.period import EARLIEST
from pipeline.spool import Spool
from schemas.errors import Refusal
from schemas.inputs import SIGNAL_TABLES
from sinks.archive.manifest import ENTRIES, PACKED, File, entry_key, parse_entry, stated_digest
from sinks.archive.reading import Archive
from sinks.archive.writing import announced, encode, sweep

_FILE_ROWS = 1_000_000
_SIGNALS = {table.name for table in SIGNAL_TABLES}


def to_compact(archive: Archive) -> list[list[File]]:
    """The files of each table and day that has more of them than it needs."""
    groups = defaultdict(list)
    for file in archive.manifest.files.values():
        groups[file.path.rpartition("/")[0]].append(file)
    return [
        files
        for _, files in sorted(groups.items())
        if (any(file.providers is None for file in files) if files[0].table in _SIGNALS else len(files) > 1)
    ]


def compact(archive: Archive, files: list[File], scratch: Path) -> int:
    """Replaces one day's files, while the gate goes on writing. Returns how many there now are."""
    manifest, table, folder = archive.manifest, files[0].table, files[0].path.split("/")[1]
    replaced = {file.path for file in files}
    sweep(manifest, "compaction", older_than=timedelta(days=1))
    with ExitStack() as announcements:
        announcements.enter_context(announced(manifest, "compaction", sorted(replaced)))
        written = []
        for rows in _by_provider(archive, files, scratch) if table in _SIGNALS else [archive.read(table, files)]:
            file, data = encode(table, folder, rows, by_provider=table in _SIGNALS)
            announcements.enter_context(announced(manifest, "compaction", [file.path]))
            archive.store.create(file.path, data)
            written.append(file)
        assert sum(file.rows for file in written) == sum(file.rows for file in files)
        while True:
            manifest.refresh()
            present = archive.store.list(f"{table}/{folder}")
            if not replaced <= manifest.files.keys() or any(file.path not in present for file in written):
                raise Refusal("another compaction changed this day", "Run one at a time", archive.store.url(table))
            with suppress(FileExistsError):
                manifest.append("compaction", archive.state, written, replaced)
                break
        for path in replaced:
            archive.store.delete(path)
    return len(written)


def _by_provider(archive: Archive, files: list[File], scratch: Path) -> Iterator[pl.DataFrame]:
    """Runs of providers in name order, so that one provider's day is in one small file."""
    counts = pl.concat(scan.group_by("provider").len().collect() for scan in archive.scan(files))
    size = pl.col("len").cast(pl.Int64)
    runs = (
        counts.group_by("provider").sum().sort("provider").select("provider", run=(size.cum_sum() - size) // _FILE_ROWS)
    )
    spool = Spool(scratch)
    for scan in archive.scan(files):
        for (run,), rows in scan.collect().join(runs, on="provider").partition_by("run", as_dict=True).items():
            spool.add(str(run), rows, None)
    for run in runs["run"].unique(maintain_order=True):
        yield pl.concat(spool.read(str(run), EARLIEST)).sort("provider", "time", "kafka_partition", "kafka_offset")


def pack_entries(archive: Archive) -> None:
    """Writes a snapshot, and gathers the entries before it into one file. The chain stays whole."""
    manifest = archive.manifest
    while True:
        manifest.refresh()
        with suppress(FileExistsError):
            manifest.append("snapshot", archive.state, list(manifest.files.values()))
            break
    if old := [key for key in archive.store.list(ENTRIES) if key < entry_key(manifest.sequence)]:
        with suppress(FileExistsError):
            name = f"{PACKED}/{Path(old[0]).stem}-{Path(old[-1]).stem}.jsonl"
            archive.store.create(name, b"".join(map(archive.store.read, old)))
        for key in old:
            archive.store.delete(key)


def problems(archive: Archive, expected_head: str | None = None) -> Iterator[str]:
    """Every break in the chain, and every file that is missing or altered."""
    digests = [""]
    for place, data in archive.manifest.whole_chain():
        try:
            entry = parse_entry(data, place)
        except Refusal as refusal:
            yield str(refusal)
            digests.append(stated_digest(data))
            continue
        if entry.sequence < len(digests) and digests[entry.sequence] == stated_digest(data):
            continue
        if (entry.sequence, entry.previous) != (len(digests), digests[-1]):
            yield f"{place}: it does not follow entry {len(digests) - 1}"
            digests = [*digests, *[""] * entry.sequence][: entry.sequence]
        digests.append(stated_digest(data))
    if expected_head and expected_head not in digests:
        yield f"no entry has the hash {expected_head}: the chain was cut short or rewritten"
    for file in list(archive.manifest.files.values()):
        try:
            archive.content(file)
        except Refusal as refusal:
            yield str(refusal)
