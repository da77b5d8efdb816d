"""What each unit was last billed for a month."""

import polars as pl

from schemas.outputs import CORRECTION
from sinks.timescale import frames
from sinks.timescale.database import Connection

_BILLED = CORRECTION.with_only([*CORRECTION.key, "amount"])


def last_billed(connection: Connection, month: str) -> pl.DataFrame:
    latest = "SELECT unit, max(billed_at) FROM varledger.billings WHERE month = {} GROUP BY unit"
    return frames.read(
        connection, _BILLED, frames.where(f"month = {{}} AND (unit, billed_at) IN ({latest})", month, month), "billings"
    )


def record(connection: Connection, corrections: pl.DataFrame) -> None:
    """A concept that has fallen to zero is recorded too, so that it is not corrected twice."""
    frames.copy_in(
        connection, frames.relation("billings"), _BILLED.conform(corrections.with_columns(amount="due")), _BILLED
    )
