"""What a file holds, by its content: text, Parquet or a workbook, maybe inside gzip or zip."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from schemas.errors import Refusal

# A day of the design load is about 7 GB of CSV, and packs about 10 to 1.
MAX_UNPACKED_BYTES, MAX_RATIO, _ALWAYS_ALLOWED = 32 << 30, 250, 32 << 20
MAX_MEMBERS = 10_000
MAX_WORKBOOK_BYTES, MAX_WORKBOOK_CELLS = 1 << 30, 50_000_000
_HEAD = 4_096
# zipfile raises a RuntimeError for a password, and for a compression that it does not know.
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError)


@dataclass(frozen=True)
class Part:
    """One table's worth of bytes."""

    place: str
    name: str
    head: bytes
    stream: IO[bytes]  # What follows the head.
    limit: int | None = None
    path: Path | None = None  # If it is the file itself.

    @property
    def is_parquet(self) -> bool:
        return self.head.startswith(b"PAR1") or self.name.lower().endswith(".parquet")

    @property
    def is_workbook(self) -> bool:
        return self.head.startswith(b"PK")

    def blocks(self, size: int) -> Iterator[bytes]:
        block, total = self.head, len(self.head)
        while block:
            yield block
            try:
                block = self.stream.read(size)
            except _DAMAGE as error:
                raise Refusal(f"it cannot be unpacked ({error})", "Pack it again", self.place) from None
            if self.limit and (total := total + len(block)) > self.limit:
                raise _too_big(self.place, self.limit)

    def whole(self, limit: int) -> bytes:
        data = io.BytesIO()
        for block in self.blocks(1 << 20):
            if data.write(block) and data.tell() > limit:
                raise _too_big(self.place, limit)
        return data.getvalue()


def _too_big(place: str, limit: int) -> Refusal:
    return Refusal(f"it unpacks to more than {limit:,} bytes, the limit for its size", "Unpack it, or split it", place)


def _limit(packed_bytes: int, most: int = MAX_UNPACKED_BYTES) -> int:
    return min(most, _ALWAYS_ALLOWED + MAX_RATIO * packed_bytes)


def is_visible(name: str) -> bool:
    # Editors' lock files, and what Spark and macOS leave beside their files.
    return not any(part.startswith((".", "~$", "_")) for part in PurePosixPath(name).parts)


def parts(path: Path) -> Iterator[Part]:
    """Each part must be read before the next is asked for."""
    try:
        with path.open("rb") as file:
            head, limit = file.read(_HEAD), _limit(path.stat().st_size)
            if head.startswith(b"\x1f\x8b"):
                with gzip.open(path) as inner:
                    yield Part(str(path), path.name.removesuffix(".gz"), inner.read(_HEAD), inner, limit)  # type: ignore[arg-type]
            elif head.startswith(b"PK") and not _is_workbook(path):
                yield from _members(path, limit)
            elif head.startswith(b"\xd0\xcf\x11\xe0"):
                raise Refusal("this is an old or a protected Excel file", "Save it as xlsx or CSV", str(path))
            else:
                yield Part(str(path), path.name, head, file, path=path)
    except _DAMAGE as error:
        raise Refusal(f"it cannot be unpacked ({error})", "Pack it again, without a password", str(path)) from None
    except OSError as error:
        raise Refusal(f"cannot read it: {error.strerror or error}", "Check the file", str(path)) from None


def _is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _members(path: Path, limit: int) -> Iterator[Part]:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir() and is_visible(member.filename)]
        if not 0 < len(members) <= MAX_MEMBERS:
            raise Refusal(f"it holds {len(members)} files", f"Pack 1 to {MAX_MEMBERS:,}", str(path))
        if sum(member.file_size for member in members) > limit:
            raise _too_big(str(path), limit)
        for member in sorted(members, key=lambda member: member.filename):
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise Refusal(
                    "it is packed in an unusual way", "Pack it as an ordinary zip", f"{path}/{member.filename}"
                )
            with archive.open(member) as inner:
                yield Part(
                    f"{path}/{member.filename}", PurePosixPath(member.filename).name, inner.read(_HEAD), inner, limit
                )


def checked_workbook(part: Part) -> bytes:
    """The workbook's reader holds a sheet's whole rectangle in memory, so its far corner is looked at first."""
    data = part.whole(MAX_WORKBOOK_BYTES)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > (
                limit := _limit(len(data), MAX_WORKBOOK_BYTES)
            ):
                raise _too_big(part.place, limit)
            sheets = [
                archive.read(name) for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)
            ]
    except _DAMAGE as error:
        raise Refusal(f"not a readable workbook ({error})", "Save it again as xlsx", part.place) from None
    for sheet in sheets:
        letters = max(set(re.findall(rb' r="([A-Z]+)\d', sheet)), key=lambda name: (len(name), name), default=b"A")
        columns = sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))
        rows = max(map(int, set(re.findall(rb' r="[A-Z]*(\d{1,9})', sheet))), default=0)
        if rows * columns > MAX_WORKBOOK_CELLS:
            problem = f"a sheet spans {rows:,} rows and {columns:,} columns"
            raise Refusal(
                problem, f"Clear the stray cells, or save it as CSV: the limit is {MAX_WORKBOOK_CELLS:,}", part.place
            )
    return data
