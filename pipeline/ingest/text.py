"""Bytes in any usual encoding, as chunks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator

from pipeline.ingest.containers import Part
from schemas.errors import Refusal

MAX_LINE_BYTES = 1 << 20
_CHUNK_BYTES = 32 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# What Windows-1252 text about Iberian plants has beyond ASCII. Anything else suggests another code page.
_UNLIKELY = re.compile(
    r"[^\x00-\x7fáéíóúüñçàèòïãõâêôöäÁÉÍÓÚÜÑÇÀÈÒÏÃÕÂÊÔÖÄß€ºª°·¡¿µ²³±«»\xa0–—‘’“”…]|\w[–—‘“”…¡\xa0][a-z]"
)
_UTF_8_LETTER = re.compile(rb"[\xc2\xc3][\x80-\xbf]|\xe2[\x80-\xbf]{2}")


def _declared(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) // 2:
            return encoding
    return None


def chunks(part: Part, encoding: str | None) -> Iterator[tuple[int, bytes]]:
    """Each chunk with the number of its first line. Every line ends in a line feed alone."""
    encoding = _declared(part.head) or encoding
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    guess, line, rest = _Guess(part.place), 1, b""
    blocks = part.blocks(_CHUNK_BYTES)
    while block := next(blocks, b"") or (b"\n" if rest else b""):
        if decoder and not (block == b"\n" and rest and not decoder.getstate()[0]):
            try:
                block = decoder.decode(block).encode()
            except UnicodeError as error:
                near = line + (error.object[: error.start].count(b"\n") if isinstance(error, UnicodeDecodeError) else 0)
                raise Refusal(
                    f"this is not {encoding} text", "Save the file as CSV UTF-8", f"{part.place}, line {near}"
                ) from None
        data = rest + block
        # A carriage return at the very end may be half of a pair.
        end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        data, rest = data[:end], data[end:]
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        _check_lengths(data, rest, part.place, line)
        if data:
            yield line, data if decoder else guess.as_utf_8(data, line)
            line += data.count(b"\n")


def _check_lengths(data: bytes, rest: bytes, place: str, line: int) -> None:
    start = 0
    while start < len(data) and (end := data.rfind(b"\n", start, start + MAX_LINE_BYTES)) >= 0:
        start = end + 1
    if start < len(data) or len(rest) > MAX_LINE_BYTES:
        number = line + data.count(b"\n", 0, start)
        raise Refusal(
            f"the line is over {MAX_LINE_BYTES:,} bytes long", "Check that this is a table", f"{place}, line {number}"
        )


class _Guess:
    """UTF-8 if it is valid, or else Windows-1252. Never some of each."""

    def __init__(self, place: str) -> None:
        self._place, self._seen = place, ""

    def as_utf_8(self, data: bytes, line: int) -> bytes:
        if data.isascii():
            return data
        try:
            data.decode()
            encoding, converted, odd = "utf-8", data, None
        except UnicodeDecodeError as error:
            text = data.decode("cp1252", errors="replace")
            unlikely = _UNLIKELY.search(text)
            odd = error.start if _UTF_8_LETTER.search(data) else unlikely.start() if unlikely else None
            encoding, converted = "cp1252", text.encode()
        if odd is not None or self._seen not in ("", encoding):
            number = line + data.count(b"\n", 0, odd or 0)
            raise Refusal(
                "this is neither UTF-8 nor plainly Windows-1252 text",
                "Save it as CSV UTF-8, or set `encoding` in mapping.toml",
                f"{self._place}, line {number}",
            )
        self._seen = encoding
        return converted


def whole_text(part: Part, encoding: str | None) -> str:
    return b"".join(data for _, data in chunks(part, encoding)).decode()
