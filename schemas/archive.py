"""What the archive adds to the input tables, as documented in docs/archive.md."""

import polars as pl

from schemas.inputs import BY_NAME
from schemas.tables import UTC_TIME

FORMAT = 1

_POSITION = {
    "kafka_topic": pl.String(),
    "kafka_partition": pl.Int32(),
    "kafka_offset": pl.Int64(),
    "arrival": UTC_TIME,
}
POSITION = pl.Schema(_POSITION)
# `batch` is the manifest entry that added the row. `closed_until` is the clock that it met: the first open instant.
PROVENANCE = pl.Schema({**_POSITION, "batch": pl.Int64(), "closed_until": UTC_TIME, "late": pl.Boolean()})

# One row for each offset of each input topic, or for a run of offsets that held no record.
MESSAGES = "messages"
MESSAGE_SCHEMA = pl.Schema(
    {
        **_POSITION,
        "topic_id": pl.String(),
        "offsets": pl.Int64(),
        "status": pl.String(),
        "rows": pl.Int64(),
        "late_rows": pl.Int64(),
        "reason": pl.String(),
        "payload": pl.Binary(),
        "resent_from": pl.String(),
        "batch": pl.Int64(),
    }
)


def stored_schema(table: str) -> pl.Schema:
    if table == MESSAGES:
        return MESSAGE_SCHEMA
    return pl.Schema({**BY_NAME[table].schema, **PROVENANCE, "retracted": pl.Boolean()})
