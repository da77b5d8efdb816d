"""The archive as a source for the calculation. Nothing is left out for having come late."""

from collections.abc import Collection
from datetime import datetime
from functools import partial

import polars as pl

from pipeline import history
from pipeline.inputs import Inputs, bearing_on
from pipeline.keys import Keys
from pipeline.period import EARLIEST, MICROSECOND, Period, day_of, whole_days
from pipeline.rulebooks.loader import from_table
from pipeline.rulebooks.rules import Rules
from pipeline.setpoints import KNOWN_FROM
from pipeline.stages import with_derived
from pipeline.thinning import readings_to_keep
from schemas.inputs import MASTERS, PARAMETERS, PROVIDERS, REFERENCE_TABLES, SETPOINTS, TELEMETRY
from schemas.tables import Table
from sinks.archive.reading import Archive, View


def archived_rules(archive: Archive, view: View) -> Rules:
    return from_table(archive.current(PARAMETERS, view))


def archived_reference(
    archive: Archive, view: View, period: Period, tables: Collection[Table] = REFERENCE_TABLES
) -> Inputs:
    held = [table for table in tables if archive.files(table.name)]
    frames = {table: archive.current(table, view, bearing_on(whole_days(period), table)) for table in held}
    return Inputs(
        {
            table.name: table.conform(rows)
            for table, rows in frames.items()
            if not rows.is_empty() or archive.holds_any(table, view)
        }
    )


class ArchiveSource:
    def __init__(self, archive: Archive, view: View, rules: Rules, providers: Collection[str] | None = None) -> None:
        self._archive, self._view, self._rules, self._providers = archive, view, rules, providers

    def reference(self, period: Period, tables: Collection[Table] = REFERENCE_TABLES) -> Inputs:
        reference = with_derived(partial(archived_reference, self._archive, self._view), self._rules, period, tables)
        return reference if self._providers is None else reference.about(self._providers)

    def signals(self, period: Period) -> Inputs:
        return Inputs(
            {TELEMETRY.name: self._readings(period), SETPOINTS.name: self._setpoints(period, self._providers)}
        )

    def _readings(self, period: Period) -> pl.DataFrame:
        batches = self._archive.batches(TELEMETRY.name, self._view, period, self._providers)
        return TELEMETRY.stack(*(rows[readings_to_keep(Keys(rows), self._rules)] for rows in batches))

    def _setpoints(self, period: Period, providers: Collection[str] | None) -> pl.DataFrame:
        """With the later ones of which notice is given before the period ends."""
        files = self._archive.files(SETPOINTS.name, period, providers)
        wanted = [self._view.sees(), pl.col("time") >= period.start, KNOWN_FROM < period.end]
        if providers is not None:
            wanted.append(pl.col("provider").is_in(sorted(providers)))
        return SETPOINTS.conform(self._archive.read(SETPOINTS.name, files, *wanted))

    def history(self, start: datetime) -> Inputs:
        """Walks back a day at a time, for the providers whose last setpoint is still to be found."""
        reached = start - history.look_back(self._rules) - self._rules.step
        past = history.needed_from(start, self.signals(Period(reached, start)), self._rules)
        reference = archived_reference(self._archive, self._view, Period(reached, start), (PROVIDERS, MASTERS))
        while True:
            lacking = history.lacking_setpoints(start, reference, past, self._rules)
            lacking = lacking if self._providers is None else lacking.intersection(self._providers)
            files = self._archive.files(SETPOINTS.name, Period(EARLIEST, reached), lacking)
            if not lacking or not files:
                return past
            day = Period(day_of(min(max(file.last for file in files), reached - MICROSECOND)).start, reached)
            older = Inputs({SETPOINTS.name: self._setpoints(day, lacking).filter(day.holds("time"))})
            past, reached = history.needed_from(start, history.extend(past, older), self._rules), day.start
