"""Results to read from, wherever they are: an output folder, a run, the database, or someone else's table of hours."""

import re
from collections.abc import Collection
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Protocol

import polars as pl

from jobs.settings import Settings
from pipeline.ingest.folder import gathered, read_files
from pipeline.ingest.mapping import Mapping
from pipeline.period import HOUR, Period, use_zone
from pipeline.rulebooks.rules import DEFAULT_RULEBOOK, Rules
from pipeline.settlement.ledger import lines
from schemas.codes import EURO, State
from schemas.errors import Refusal
from schemas.outputs import COST, COST_SHARES, ENERGIES, HOURS, LEDGER, LEDGER_DETAILS
from schemas.tables import Table
from sinks.files import describe, described_period, described_rules, read_description, read_result
from sinks.timescale import live, runs, stored
from sinks.timescale.database import Connection
from sinks.timescale.frames import LIVE

OFFICIAL = "official"
VERDICT = ["state", "analysed", "compliant", *ENERGIES]


class Side(Protocol):
    name: str
    period: Period
    providers: list[str] | None
    description: dict[str, Any]

    def read(self, table: Table, period: Period, providers: Collection[str] | None = None) -> pl.DataFrame | None:
        """With the columns that it has. Nothing if it does not have the table at all."""


def rules_of(side: Side) -> Rules | None:
    return described_rules(side.description) if "parameters" in side.description else None


def currency(side: Side) -> str:
    return rules.currency if (rules := rules_of(side)) else EURO


def _within(rows: pl.DataFrame, table: Table, period: Period, providers: Collection[str] | None) -> pl.DataFrame:
    rows = rows.filter(period.holds(table.time)) if table.time else rows
    return rows if providers is None else rows.filter(pl.col("provider").is_in(sorted(providers)))


def _span(hours: pl.DataFrame, place: Path) -> Period:
    if hours.is_empty():
        raise Refusal("it has no hours", "Give results that have some", str(place))
    first, last = hours.select(pl.col("hour").min().alias("first"), pl.col("hour").max()).row(0)
    return Period(first, last + HOUR)


class FolderSide:
    def __init__(self, path: Path) -> None:
        self.name, self.description = str(path), read_description(path)
        use_zone(Rules(self.description.get("rulebook", DEFAULT_RULEBOOK)).zone)
        self._table = cache(lambda table: read_result(path, table))
        if (hours := self._table(HOURS)) is None:
            raise Refusal(
                "it has no hours table", "Give a folder that `validate`, `export` or `replay` wrote", str(path)
            )
        self.period = described_period(self.description) if "period" in self.description else _span(hours, path)
        self.providers: list[str] | None = self.description.get("providers")

    def read(self, table: Table, period: Period, providers: Collection[str] | None = None) -> pl.DataFrame | None:
        rows = self._table(table)
        return None if rows is None else _within(rows, table, period, providers)


class TableSide:
    """Someone else's hours: `hour`, `provider`, and any of the state, the counts and the energies."""

    def __init__(self, path: Path) -> None:
        columns = tuple(
            replace(
                column, optional=column.name in VERDICT, default=None, choices=tuple(State) * (column.name == "state")
            )
            for column in HOURS.with_only([*HOURS.key, *VERDICT]).columns
        )
        table = replace(HOURS, columns=columns)
        rows = gathered(read_files([path], table, Mapping(), lambda _: None), table)
        given = [name for name in VERDICT if rows[name].null_count() < rows.height]
        self.period = _span(rows, path)
        if not given:
            raise Refusal("it has nothing to compare", f"Give some of the columns {', '.join(VERDICT)}", str(path))
        self.name, self._hours = str(path), rows.select(*HOURS.key, *given)
        self.providers: list[str] | None = sorted(rows["provider"].unique())
        self.description: dict[str, Any] = {}

    def read(self, table: Table, period: Period, providers: Collection[str] | None = None) -> pl.DataFrame | None:
        return _within(self._hours, table, period, providers) if table is HOURS else None


@dataclass
class StoredSide:
    connection: Connection
    name: str
    period: Period
    providers: list[str] | None
    description: dict[str, Any]
    tables: Collection[str]
    run: runs.Run | None = None

    @classmethod
    def open(cls, connection: Connection, name: str | None) -> "StoredSide":
        """A run's id, `live`, or by default `official`: what BI sees."""
        if name and name not in (LIVE, OFFICIAL):
            run = runs.find(connection, name)
            use_zone(Rules(run.description["rulebook"]).zone)
            return cls(
                connection, name, run.period, run.providers, run.description, run.description["result_hashes"], run
            )
        period, deployment = stored.official_period(connection), live.deployment(connection)
        if period is None:
            raise Refusal("the database has no results yet", "Publish some input and `run` first")
        tables = [table.name for table in stored.TABLES if deployment.has_prices or table not in stored.MONEY]
        return cls(connection, name or OFFICIAL, period, None, describe(period, deployment.rules), tables)

    def read(self, table: Table, period: Period, providers: Collection[str] | None = None) -> pl.DataFrame | None:
        if table.name not in self.tables or (self.name == LIVE and table in (COST, COST_SHARES)):
            return None
        if self.name == LIVE and table is LEDGER:
            return lines(stored.read(self.connection, LEDGER_DETAILS, period, LIVE), currency(self))
        return stored.read(self.connection, table, period, None if self.name == OFFICIAL else self.name, providers)


class Sides(ExitStack):
    """Opens sides by name. The database is opened only if one needs it, and is read at one moment."""

    def __init__(self, settings: Settings) -> None:
        super().__init__()
        self._settings = settings

    @cached_property
    def connection(self) -> Connection:
        from jobs.run.startup import open_database

        connection = self.enter_context(open_database(self._settings))
        self.enter_context(stored.snapshot(connection))
        return connection

    def named(self, name: str) -> Side:
        path = Path(name)
        if path.exists():
            return FolderSide(path) if path.is_dir() else TableSide(path)
        if not re.fullmatch(rf"\d{{8}}-\w+|{LIVE}|{OFFICIAL}", name):
            raise Refusal("there is no such folder, file or run", "Give a path, a run's id, `live` or `official`", name)
        return StoredSide.open(self.connection, name)

    def chosen(self, results: Path | None, run: str | None) -> Side:
        """By the options `--results` and `--run`."""
        if results and run:
            raise Refusal("both --results and --run were given", "Give one")
        return FolderSide(results) if results else StoredSide.open(self.connection, run)


def whole(side: Side, table: Table, period: Period, providers: Collection[str] | None = None) -> pl.DataFrame:
    """With every column; empty if the side does not have the table."""
    rows = side.read(table, period, providers)
    return pl.concat([table.empty(), *([] if rows is None else [rows])], how="diagonal")
