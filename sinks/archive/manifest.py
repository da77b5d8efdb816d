"""The manifest: a chain of entries, each naming the files that it adds and the hash of the entry before.

Creating the next entry is the archive's only commit. It holds the gate's offsets and clock too, so they can
never disagree with the files.
"""

import hashlib
from collections.abc import Collection, Iterator
from datetime import UTC, datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from schemas.archive import FORMAT
from schemas.errors import Refusal
from sinks.store import Store

ENTRIES, PACKED = "manifest", "manifest-packed"
# A snapshot lists every live file, so reading can start from it.
Kind = Literal["start", "intake", "compaction", "snapshot"]


class Damaged(Refusal):
    def __init__(self, problem: str, place: str) -> None:
        super().__init__(problem, "Restore it from a backup of the archive", place)


class File(BaseModel):
    model_config = ConfigDict(frozen=True)

    path: str = Field(pattern=r"^\w+/[\w-]+/[\w-]+\.parquet$")
    table: str
    rows: int
    size: int
    sha256: str
    first: datetime
    last: datetime
    batches: tuple[int, int]
    providers: tuple[str, str] | None = None  # The first and last name, in a compacted file.
    late_until: datetime | None = None  # The latest clock that a late row in it met.


class State(BaseModel):
    model_config = ConfigDict(frozen=True)

    deployment: str
    gate: str  # Changes at each start, so that an earlier gate that still runs can tell.
    shards: int
    offsets: dict[str, int] = {}  # The next offset to read, by "topic id/partition".
    origin: datetime | None = None  # The first hour that the stream judges.
    closed_until: datetime | None = None  # The first instant that is still open.


class Entry(BaseModel):
    format: int = FORMAT
    sequence: int
    previous: str
    kind: Kind
    written: datetime
    state: State
    files: list[File]
    removed: list[str] = []


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def entry_key(sequence: int) -> str:
    return f"{ENTRIES}/{sequence:012}.json"


def parse_entry(data: bytes, place: str) -> Entry:
    """An entry is one line: the hash of its JSON, a space, and the JSON."""
    stated, _, body = data.rstrip(b"\n").partition(b" ")
    if stated != digest(body).encode():
        raise Damaged("this manifest entry is damaged", place)
    try:
        entry = Entry.model_validate_json(body)
    except ValidationError:
        entry = None
    if entry is None or entry.format != FORMAT:
        raise Refusal(f"this version reads archive format {FORMAT}", "Upgrade varledger", place)
    return entry


def stated_digest(data: bytes) -> str:
    return data.partition(b" ")[0].decode()


class Manifest:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.sequence, self.head = 0, ""
        self.state: State | None = None
        self.files: dict[str, File] = {}
        self.refresh()

    def refresh(self) -> None:
        """Reads the entries written since, back to the last snapshot at most."""
        while True:
            try:
                new = list(self._unread())
                break
            except FileNotFoundError:
                continue  # A compaction packed it meanwhile.
        for key, data, entry in reversed(new):
            follows = (entry.sequence, entry.previous) == (self.sequence + 1, self.head)
            if key != entry_key(entry.sequence) or not (follows or entry.kind == "snapshot"):
                raise Damaged("the manifest's chain is broken before this entry", self.store.url(key))
            self._apply(entry, data)

    def _unread(self) -> Iterator[tuple[str, bytes, Entry]]:
        for key in reversed(self.store.list(ENTRIES, entry_key(self.sequence))):
            data = self.store.read(key)
            entry = parse_entry(data, self.store.url(key))
            yield key, data, entry
            if entry.kind == "snapshot":
                return

    def _apply(self, entry: Entry, data: bytes) -> None:
        kept = {} if entry.kind == "snapshot" else self.files
        for path in entry.removed:
            del kept[path]
        kept.update((file.path, file) for file in entry.files)
        self.files, self.state, self.sequence, self.head = kept, entry.state, entry.sequence, stated_digest(data)

    def append(self, kind: Kind, state: State, files: list[File], removed: Collection[str] = ()) -> None:
        """Raises FileExistsError if someone else wrote the next entry first."""
        entry = Entry(
            sequence=self.sequence + 1,
            previous=self.head,
            kind=kind,
            written=datetime.now(UTC),
            state=state,
            files=files,
            removed=sorted(removed),
        )
        body = entry.model_dump_json(exclude_none=True).encode()
        data = b"%s %s\n" % (digest(body).encode(), body)
        self.store.create(entry_key(entry.sequence), data)
        self._apply(entry, data)

    def whole_chain(self) -> Iterator[tuple[str, bytes]]:
        """Every entry from the first, with its place. A packed one may come twice, after an interrupted compaction."""
        for key in self.store.list(PACKED):
            for number, line in enumerate(self.store.read(key).splitlines(), 1):
                yield f"{self.store.url(key)}, line {number}", line
        for key in self.store.list(ENTRIES):
            yield self.store.url(key), self.store.read(key)
