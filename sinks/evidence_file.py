"""The evidence file: a zip of CSV tables, and a manifest with their hashes. It is read as coming from a stranger."""

import json
import re
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipeline.ingest.folder import sha256
from schemas.errors import Refusal
from sinks.files import staged

FORMAT = 1
MANIFEST = "evidence.json"
_SEAL = "evidence.sha256"
_NAME = re.compile(rf"((in|results)/)?[a-z_]+\.csv|{re.escape(MANIFEST)}|{re.escape(_SEAL)}")
# A year of 4-second readings is about 1 GB, and packs 10 to 1.
MAX_BYTES, MAX_RATIO, MAX_FILES, _MAX_MANIFEST_BYTES = 2 << 30, 200, 64, 16 << 20
_ASK_AGAIN = "Ask for the file again"


def pack(content: Path, description: Mapping[str, Any], out: Path) -> None:
    files = {file.relative_to(content).as_posix(): sha256(file) for file in sorted(content.rglob("*.csv"))}
    manifest = json.dumps(
        {**description, "format": FORMAT, "files": files}, indent=2, sort_keys=True, ensure_ascii=False
    )
    (content / MANIFEST).write_text(manifest + "\n", encoding="utf-8")
    (content / _SEAL).write_text(f"{sha256(content / MANIFEST)}  {MANIFEST}\n", encoding="utf-8")
    with staged(out.parent) as staging, zipfile.ZipFile(staging / out.name, "w") as archive:
        for name in (MANIFEST, _SEAL, *files):
            # With no date, the same case gives the same bytes.
            archive.writestr(zipfile.ZipInfo(name), (content / name).read_bytes(), zipfile.ZIP_DEFLATED)


def unpack(path: Path, content: Path) -> tuple[dict[str, Any], list[str]]:
    """The manifest, and what does not agree with it."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            _check_members(members, path)
            for member in members:
                # The reader gives no more than the size that was declared and checked.
                archive.extract(member, content)
        manifest = json.loads((content / MANIFEST).read_text(encoding="utf-8"))
        stated: dict[str, str] = dict(manifest["files"])
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, KeyError, TypeError) as error:
        raise Refusal(f"this evidence file is damaged ({error})", _ASK_AGAIN, str(path)) from None
    if manifest.get("format") != FORMAT:
        raise Refusal(f"this version reads evidence format {FORMAT}", "Upgrade varledger", str(path))
    seal = content / _SEAL
    stated[MANIFEST] = seal.read_bytes()[:64].decode(errors="replace") if seal.exists() else ""
    found = {member.filename: sha256(content / member.filename) for member in members if member.filename != _SEAL}
    return manifest, [
        f"{name}: "
        + ("removed" if name not in found else "added" if name not in stated else "altered: its hash differs")
        for name in sorted(stated.keys() | found.keys())
        if stated.get(name) != found.get(name)
    ]


def _check_members(members: list[zipfile.ZipInfo], path: Path) -> None:
    names = [member.filename for member in members]
    for member in members:
        if not _NAME.fullmatch(member.filename) or member.compress_type not in (
            zipfile.ZIP_STORED,
            zipfile.ZIP_DEFLATED,
        ):
            raise Refusal(f"it holds {member.filename[:100]!r}, which no evidence file does", _ASK_AGAIN, str(path))
    if MANIFEST not in names or len(names) != len(set(names)) or len(names) > MAX_FILES:
        raise Refusal(f"it has no {MANIFEST}, a name twice, or too many files", _ASK_AGAIN, str(path))
    size, limit = sum(member.file_size for member in members), min(MAX_BYTES, MAX_RATIO * path.stat().st_size)
    if size > limit or members[names.index(MANIFEST)].file_size > _MAX_MANIFEST_BYTES:
        raise Refusal(f"it would unpack to {size:,} bytes, beyond the limit of {limit:,}", _ASK_AGAIN, str(path))
