"""Where these commands read their tables from, and where they put their results."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from jobs import console
from jobs.settings import Settings
from pipeline.ingest.folder import Folder
from pipeline.inputs import Inputs
from pipeline.period import ALWAYS, Period
from pipeline.rulebooks.rules import Rules
from schemas.errors import Refusal
from schemas.tables import Table
from sinks.files import describe, describe_rules, write_tables
from sinks.table_files import Format

if TYPE_CHECKING:
    from sinks.archive.reading import Archive


@dataclass(frozen=True)
class Job:
    settings: Settings
    folder: Folder | None  # Without one, the archive.
    out: Path | None
    file_format: Format
    store: bool

    @cached_property
    def archive(self) -> "Archive":
        from sinks.archive.reading import Archive

        return Archive.existing(self.settings.archive)

    def deployed_rules(self) -> Rules | None:
        if self.folder:
            return None
        from sinks.archive.source import archived_rules

        return archived_rules(self.archive, self.archive.now())

    def tables(self, wanted: Collection[Table], required: Collection[Table], period: Period = ALWAYS) -> Inputs:
        """A folder's rows have their places, and are not limited to the period."""
        if self.folder:
            inputs = self.folder.reference(wanted)
        else:
            held = (table for table in wanted if self.archive.files(table.name))
            inputs = Inputs({t.name: t.conform(self.archive.current(t, self.archive.now(), period)) for t in held})
        for table in (table for table in required if table not in inputs):
            remedy = f"Add {table.name}.csv" if self.folder else "Publish one, or give a folder"
            raise Refusal(
                f"there is no {table.name} table",
                remedy,
                str(self.folder.path) if self.folder else self.settings.archive,
            )
        return inputs

    def keep(
        self,
        tables: Mapping[Table, pl.DataFrame],
        rules: Rules,
        period: Period,
        about: Mapping[str, Collection[str]],
        **more: Any,
    ) -> None:
        """Stored rows take the place of the period's earlier ones `about` the same zones, units or providers."""
        if self.out:
            description = (
                describe(period, describe_rules(rules))
                | more
                | {"inputs": self.folder.digests() if self.folder else {}}
            )
            write_tables(self.out, {table: [rows] for table, rows in tables.items()}, self.file_format, description)
            console.out.print(f"Results are in {self.out}")
        if self.store:
            from jobs.run.startup import open_database
            from sinks.timescale.procedures import store

            with open_database(self.settings) as connection:
                store(connection, tables, period, about)
            console.out.print("They are stored, in " + ", ".join(f"bi.{table.name}" for table in tables))


def require(rules: Rules, prefix: str, what: str) -> None:
    if not any(key.startswith(prefix) for key in rules.entries):
        raise Refusal(f"{rules.rulebook} has no {what}", "Name a rulebook that has", "--rules")
