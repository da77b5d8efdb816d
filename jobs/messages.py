"""Frames to and from the Avro messages of the input topics."""

import io
from collections.abc import Iterator
from typing import Any, cast

import fastavro
import polars as pl

from pipeline.ingest.folder import gathered, parse_named
from pipeline.ingest.places import NUMBER, ORIGIN
from schemas import wire
from schemas.errors import Refusal
from schemas.inputs import BY_NAME, LABELS, SIGNAL_TABLES, unlabelled
from schemas.tables import UTC_TIME, Table
from sinks.decimals import to_text

_ROWS_PER_MESSAGE = 5_000
_CONFLUENT_HEADER = 5
_SEND_AGAIN = "Send it again, as docs/topics.md describes"


def encode(schema: str, record: dict[str, Any]) -> bytes:
    buffer = io.BytesIO()
    fastavro.schemaless_writer(buffer, wire.avro(schema), {"version": wire.VERSION, **record})
    return buffer.getvalue()


def body_of(payload: bytes | None) -> bytes:
    """Without Confluent's framing, which starts with a zero. A bare message starts with its version, never zero."""
    if not payload:
        raise Refusal("the message is empty", _SEND_AGAIN)
    if len(payload) > wire.MAX_MESSAGE_BYTES:
        raise Refusal(f"the message has {len(payload)} bytes", f"Split it: the limit is {wire.MAX_MESSAGE_BYTES}")
    return payload[_CONFLUENT_HEADER:] if payload[0] == 0 else payload


def decode(schema: str, body: bytes) -> dict[str, Any]:
    buffer = io.BytesIO(body)
    try:
        record = fastavro.schemaless_reader(buffer, wire.avro(schema), None)
    except Exception as error:  # On damaged bytes the decoder raises whatever it runs into.
        raise Refusal(f"not Avro of the {schema} schema, or cut short ({type(error).__name__})", _SEND_AGAIN) from None
    assert isinstance(record, dict)
    if record["version"] != wire.VERSION:
        raise Refusal(f"the message is of version {record['version']}", f"Send version {wire.VERSION}")
    if buffer.tell() != len(body):
        raise Refusal(f"{len(body) - buffer.tell()} bytes follow the record", _SEND_AGAIN)
    return record


def split_labels(table: Table, body: bytes) -> tuple[dict[str, str | None], bytes]:
    """What a message of version 2 says of all its rows, and the rest as a message of version 1."""
    labels = [name for name in table.names if name in LABELS]
    if body[:1] != bytes([wire.LABELLED_VERSION * 2]):
        return dict.fromkeys(labels), body
    buffer = io.BytesIO(body[1:])
    try:
        found = {name: fastavro.schemaless_reader(buffer, ["null", "string"], None) for name in labels}
    except Exception as error:  # As in `decode`.
        raise Refusal(f"not Avro of the {table.name}-2 schema ({type(error).__name__})", _SEND_AGAIN) from None
    return cast(dict[str, str | None], found), bytes([wire.VERSION * 2]) + buffer.read()


def check_row_count(count: int) -> None:
    if count > wire.MAX_MESSAGE_ROWS:
        raise Refusal(f"the message has {count} rows", f"Split it: the limit is {wire.MAX_MESSAGE_ROWS}")


def encode_signals(rows: pl.DataFrame, table: Table) -> Iterator[bytes]:
    """Version 1 where it can say everything."""
    names = [name for name in table.names if name in LABELS]
    for labels, own in table.conform(rows).partition_by(names, as_dict=True).items():
        if any(labels):
            heading = {"version": wire.LABELLED_VERSION, **dict(zip(names, labels, strict=True))}
            yield from _encode_rows(own, unlabelled(table), f"{table.name}-2", heading)
        else:
            yield from _encode_rows(own, unlabelled(table), table.name, {})


def _encode_rows(rows: pl.DataFrame, table: Table, schema: str, heading: dict[str, Any]) -> Iterator[bytes]:
    array, fields = wire.SIGNAL_FIELDS[table.name]
    unions = [
        field for field, column in zip(fields, table.columns, strict=True) if column.signal or field == "notified_us"
    ]
    plain = table.conform(rows).with_columns(pl.col(UTC_TIME).cast(pl.Int64))
    for piece in plain.rename(dict(zip(table.names, fields, strict=True))).iter_slices(_ROWS_PER_MESSAGE):
        records = piece.to_dicts()
        # Naming the branch of each union spares fastavro from trying them, which halves its time.
        for record in records:
            for field in unions:
                record[field] = ("null", None) if record[field] is None else ("long", record[field])
        yield encode(schema, {**heading, array: records})


def signal_records(table: Table, body: bytes) -> list[dict[str, Any]]:
    records: list[dict[str, Any]] = decode(table.name, body)[wire.SIGNAL_FIELDS[table.name][0]]
    check_row_count(len(records))
    return records


def signal_frame(table: Table, records: list[dict[str, Any]]) -> pl.DataFrame:
    """Typed, but not yet checked."""
    fields = wire.SIGNAL_FIELDS[table.name][1]
    dtypes = [pl.Int64() if dtype == UTC_TIME else dtype for dtype in unlabelled(table).schema.values()]
    return from_wire(table, pl.from_dicts(records, schema=dict(zip(fields, dtypes, strict=True))))


def from_wire(table: Table, rows: pl.DataFrame) -> pl.DataFrame:
    names = zip(wire.SIGNAL_FIELDS[table.name][1], unlabelled(table).names, strict=True)
    return table.conform(rows.rename(dict(names)))


def encode_reference(rows: pl.DataFrame, table: Table, *, retract: bool = False) -> Iterator[bytes]:
    """The rows about one subject always share a message."""
    subject = table.key if table.subject is None else table.subject
    rows = table.conform(rows).sort(table.key)
    first_of_subject = pl.col("_row").min().over(subject or pl.lit(0))
    numbered = rows.with_row_index("_row").with_columns(_message=first_of_subject // _ROWS_PER_MESSAGE)
    for piece in numbered.partition_by("_message", maintain_order=True):
        cells = to_text(piece.select(table.names), table).cast(pl.String)
        record = {
            "table": table.name,
            "retract": retract,
            "columns": table.names,
            "rows": list(map(list, cells.rows())),
        }
        yield encode(wire.REFERENCE, record)


def decode_reference(payload: bytes | None) -> tuple[Table, pl.DataFrame, bool]:
    """The table, its checked rows, and whether they are being retracted."""
    record = decode(wire.REFERENCE, body_of(payload))
    table, columns, rows = BY_NAME.get(record["table"]), record["columns"], record["rows"]
    if table is None or table in SIGNAL_TABLES:
        raise Refusal(f"there is no reference table {record['table'][:60]!r}", "Use one of those in docs/inputs.md")
    check_row_count(len(rows))
    names_are_fit = len({*columns, ORIGIN, NUMBER}) == len(columns) + 2 and 0 < len(columns) <= 100
    if not names_are_fit or any(len(row) != len(columns) for row in rows):
        raise Refusal("the rows do not fit the columns", "Name each column once, and give each row a cell for each")
    cells = pl.DataFrame(rows, schema=dict.fromkeys(columns, pl.String), orient="row")
    cells = cells.with_row_index(NUMBER, 1).with_columns(pl.lit(f"{table.name}, row").alias(ORIGIN))
    return table, gathered(parse_named(cells, table), table), record["retract"]
