"""Decoding many signal messages at once, about ten times faster than one by one.

The items of an Avro array are laid out as the rows of a block in an Avro file, which Polars reads natively. So the
messages become blocks of one file. Anything irregular is left to fastavro, which then says what is wrong.
"""

import io
import json
import secrets
from collections.abc import Sequence
from functools import cache

import fastavro
import polars as pl

from jobs.messages import from_wire
from schemas import wire
from schemas.tables import Table

_SYNC = bytes(16)


def _long(number: int) -> bytes:
    fastavro.schemaless_writer(buffer := io.BytesIO(), "long", number)
    return buffer.getvalue()


@cache
def _framing(name: str) -> tuple[bytes, bytes, str]:
    """The file's header, and a row that nobody can guess, to end each block with."""
    row_schema = wire.definition(name)["fields"][1]["type"]["items"]
    metadata = {"avro.schema": json.dumps(row_schema).encode()}
    fastavro.schemaless_writer(header := io.BytesIO(), {"type": "map", "values": "bytes"}, metadata)
    mark = secrets.token_hex(6)
    fastavro.schemaless_writer(row := io.BytesIO(), row_schema, {"time_us": 0, "provider": mark, "mode": ""})
    return b"Obj\x01" + header.getvalue() + _SYNC, row.getvalue(), mark


def _items(body: bytes) -> tuple[int, bytes] | None:
    """The count and the items, if the message is of this version and its array is one plain block."""
    count = 0
    for position, byte in enumerate(body[1:4]):
        count |= (byte & 0x7F) << (7 * position)
        if byte < 0x80:
            regular = body[0] == wire.VERSION * 2 and body[-1] == 0 and count % 2 == 0
            return (
                (count // 2, body[position + 2 : -1]) if regular and 0 < count // 2 <= wire.MAX_MESSAGE_ROWS else None
            )
    return None


def decode_all(table: Table, bodies: Sequence[bytes]) -> tuple[pl.DataFrame, list[int]] | None:
    """The rows, and how many each message has. Nothing if any message is irregular."""
    if not bodies:
        return None
    header, last_row, mark = _framing(table.name)
    file, counts = [header], []
    for body in bodies:
        if (found := _items(body)) is None or found[0] > len(found[1]):
            return None
        counts.append(found[0])
        file += (found[1], last_row)
    # One block holds them all: a message that is cut short or runs on puts the marks out of place.
    size = sum(map(len, file)) - len(header)
    file[1:1] = (_long(sum(counts) + len(counts)), _long(size))
    try:
        rows = pl.read_avro(io.BytesIO(b"".join([*file, _SYNC])))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        return None
    is_mark = rows["provider"] == mark
    if not is_mark.arg_true().cast(pl.Int64).equals((pl.Series(counts) + 1).cum_sum() - 1):
        return None
    return from_wire(table, rows.filter(~is_mark)), counts
