"""Runs: written whole in one transaction, never changed, and made official by publication."""

from collections.abc import Iterator
from dataclasses import astuple, dataclass, fields
from datetime import datetime
from typing import Any

import polars as pl
from psycopg import sql
from psycopg.rows import class_row
from psycopg.types.json import Jsonb

from pipeline.period import Period
from schemas.codes import UNIT_CONCEPTS
from schemas.errors import Refusal
from schemas.outputs import LEDGER_DETAILS, STANDING
from schemas.tables import Table
from sinks.results import Results
from sinks.timescale import frames, stored
from sinks.timescale.books import MONTH_CONCEPTS
from sinks.timescale.database import Connection
from sinks.timescale.frames import LIVE, all_of, during, listed, relation, where


@dataclass(frozen=True)
class Run:
    run: str
    created_at: datetime
    created_by: str
    reason: str | None
    start_hour: datetime
    end_hour: datetime
    providers: list[str] | None
    as_of: datetime | None
    what_if: bool
    archive_batch: int
    description: dict[str, Any]

    @property
    def period(self) -> Period:
        return Period(self.start_hour, self.end_hour)


_COLUMNS = listed([field.name for field in fields(Run)])


def save(connection: Connection, run: Run, results: Results, other_standing: pl.DataFrame) -> None:
    values = [Jsonb(part) if isinstance(part, dict) else part for part in astuple(run)]
    with connection.transaction():
        for table, rows in _pieces(results, other_standing):
            frames.copy_in(connection, relation(f"run_{table.name}"), rows.with_columns(run=pl.lit(run.run)), table)
        marks = sql.SQL(", ").join(sql.Placeholder() * len(values))
        connection.execute(sql.SQL("INSERT INTO varledger.runs ({}) VALUES ({})").format(_COLUMNS, marks), values)


def _pieces(results: Results, other_standing: pl.DataFrame) -> Iterator[tuple[Table, pl.DataFrame]]:
    yield STANDING, other_standing
    for table in stored.TABLES:
        yield from ((table, rows) for rows in results.pieces(table))


def find(connection: Connection, run_id: str) -> Run:
    select = sql.SQL("SELECT {} FROM varledger.runs WHERE run = %s").format(_COLUMNS)
    run = connection.cursor(row_factory=class_row(Run)).execute(select, (run_id,)).fetchone()
    if run is None:
        raise Refusal(f"there is no run {run_id!r}", "`varledger runs list` shows the ids")
    return run


def other_standing(connection: Connection, run: Run) -> pl.DataFrame:
    """What the rest of the month had shown when the run was made."""
    return frames.read(connection, STANDING, where("run = {}", run.run), "run_standing")


def make_official(connection: Connection, run: Run, by: str, reason: str | None) -> None:
    """Within a transaction. The live rows that it displaces are kept, as the run `live`."""
    for table in stored.DISPLACED:
        covered: list[sql.Composable] = [during(table, run.period)]
        if run.providers is not None:
            covered.append(where("provider = ANY ({})", run.providers))
        if table is LEDGER_DETAILS:
            covered.append(where("concept <> ALL ({})", [*MONTH_CONCEPTS, *UNIT_CONCEPTS]))
        parts = {
            "official": relation(table.name),
            "runs": relation(f"run_{table.name}"),
            "columns": listed([*table.names, "run"]),
            "covered": all_of(*covered),
            "stage_column": sql.SQL(", stage" if table is LEDGER_DETAILS else ""),
            "stage": sql.SQL(", 'day'" if table is LEDGER_DETAILS else ""),
        }
        connection.execute(
            sql.SQL(
                "INSERT INTO {runs} ({columns}) SELECT {columns} FROM {official} WHERE {covered} AND run = {live} "
                "ON CONFLICT DO NOTHING; DELETE FROM {official} WHERE {covered}; "
                "INSERT INTO {official} ({columns}{stage_column}) "
                "SELECT {columns}{stage} FROM {runs} WHERE {covered} AND run = {run}"
            ).format(**parts, live=LIVE, run=run.run)
        )
    connection.execute(
        "INSERT INTO varledger.publications (run, published_by, reason) VALUES (%s, %s, %s)", (run.run, by, reason)
    )
