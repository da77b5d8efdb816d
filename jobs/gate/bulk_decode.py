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
import numpy as np
import polars as pl

from jobs.messages import from_wire
from schemas import wire
from schemas.tables import Table

_SYNC = bytes(16)
# The least zigzag values that take 2, 3 … 10 bytes.
_LONGER_FROM = np.array([1 << (7 * length) for length in range(1, 10)], np.uint64)


def _long(number: int) -> bytes:
    fastavro.schemaless_writer(buffer := io.BytesIO(), "long", number)
    return buffer.getvalue()


@cache
def _framing(name: str) -> tuple[bytes, bytes, str]:
    """The file's header, and a row that nobody can guess, to end each block with."""
    row_schema = wire.definition(name)["fields"][1]["type"]["items"]
    # Polars takes no defaults in a schema.
    bare = row_schema | {"fields": [{"name": field["name"], "type": field["type"]} for field in row_schema["fields"]]}
    metadata = {"avro.schema": json.dumps(bare).encode()}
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
    if not _is_canonical(rows, b"".join(file[3:]), table.name):
        return None
    return from_wire(table, rows.filter(~is_mark)), counts


def _is_canonical(rows: pl.DataFrame, data: bytes, name: str) -> bool:
    """Polars takes any byte for a union's branch or a boolean, so a damaged message could pass as other values.

    The values say where each of those bytes must be, and what it must hold.
    """
    offset = np.zeros(rows.height, np.int64)
    expected = []
    for field in wire.definition(name)["fields"][1]["type"]["items"]["fields"]:
        column = rows[field["name"]]
        present = column.is_not_null().to_numpy()
        if field["type"] == "boolean" or isinstance(field["type"], list):
            expected.append((offset, column.to_numpy() if field["type"] == "boolean" else 2 * present))
            offset = offset + 1
        if field["type"] != "boolean":
            numbers = (
                (column.str.len_bytes() if field["type"] == "string" else column).fill_null(0).cast(pl.Int64).to_numpy()
            )
            zigzag = ((numbers << 1) ^ (numbers >> 63)).view(np.uint64)
            offset = offset + present * (np.searchsorted(_LONGER_FROM, zigzag, "right") + 1)
            offset = offset + numbers if field["type"] == "string" else offset
    starts, raw = np.cumsum(offset) - offset, np.frombuffer(data, np.uint8)
    return int(offset.sum()) == len(data) and all((raw[starts + within] == byte).all() for within, byte in expected)
