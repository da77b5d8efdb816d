"""An input folder as a source for the calculation."""

from collections.abc import Collection
from datetime import datetime

import polars as pl

from pipeline import history
from pipeline.ingest.consistency import check_registry
from pipeline.ingest.folder import Folder
from pipeline.inputs import Inputs
from pipeline.period import HOUR, Period, ceil, day_of, floor, whole_days
from pipeline.registry import VALID_FROM, VALID_TO
from pipeline.rulebooks.rules import Rules
from pipeline.setpoints import KNOWN_FROM
from pipeline.spool import Spool
from schemas.codes import SAMPLED_SERVICES, SETPOINT_SERVICES, Service
from schemas.errors import Refusal
from schemas.inputs import (
    BY_NAME,
    CONNECTION_METERS,
    METERS,
    PROVIDERS,
    REFERENCE_TABLES,
    SETPOINTS,
    SIGNAL_TABLES,
    TELEMETRY,
)
from schemas.tables import Table

_NEEDED_BY = {TELEMETRY: SAMPLED_SERVICES, SETPOINTS: SETPOINT_SERVICES, METERS: [Service.POWER_FACTOR.value]}


def known_from(table: Table) -> pl.Expr:
    """When a signal starts to matter."""
    return KNOWN_FROM if table is SETPOINTS else pl.col("time")


class FolderSource:
    """Reads and checks every file once, before anything is calculated."""

    def __init__(self, folder: Folder, rules: Rules, spool: Spool) -> None:
        if PROVIDERS not in folder:
            raise Refusal("there is no providers table", "Add providers.csv", str(folder.path))
        self._folder, self._rules, self._spool = folder, rules, spool
        placed = folder.reference()
        check_registry(placed)
        self._reference = Inputs({name: BY_NAME[name].conform(rows) for name, rows in placed.frames.items()})
        self._hours: list[datetime] = []
        for table in (METERS, CONNECTION_METERS):
            self._note_span(self._reference[table]["hour"])
        for batch in folder.batches(TELEMETRY):
            self._note_span(batch["time"])
            spool.add(TELEMETRY.name, history.thin(TELEMETRY.conform(batch), rules), known_from(TELEMETRY))
        for batch in folder.batches(SETPOINTS):
            spool.add(SETPOINTS.name, SETPOINTS.conform(batch), known_from(SETPOINTS))

    def _note_span(self, times: pl.Series) -> None:
        self._hours += [edge for edge in (times.min(), times.max()) if isinstance(edge, datetime)]

    @property
    def has_hours(self) -> bool:
        return bool(self._hours)

    def period(self, start: datetime | None, end: datetime | None) -> Period:
        """By default, the hours that have readings or meter values."""
        if not self._hours and not (start and end):
            raise Refusal("there are no readings or meter values", "Give --from and --to", str(self._folder.path))
        start = start or floor(ceil(min(self._hours), self._rules.step))
        period = Period(
            start, end or max(floor(max(self._hours)), floor(ceil(min(self._hours), self._rules.step))) + HOUR
        )
        if not period:
            raise Refusal(f"the period {period} is empty", "Put --from before --to, and within the data")
        self._check_needs(period)
        return period

    def _check_needs(self, period: Period) -> None:
        current = self._reference[PROVIDERS].filter(VALID_FROM < period.end, VALID_TO > period.start)
        for table, services in _NEEDED_BY.items():
            needing = current.filter(pl.col("service").is_in(services))
            if table not in self._folder and not needing.is_empty():
                provider, service = needing.select("provider", "service").row(0)
                raise Refusal(
                    f"there is no {table.name} table, and {provider!r} is in the service {service}",
                    f"Add {table.name}.csv; a header alone means that nothing was sent",
                    str(self._folder.path),
                )

    def reference(self, period: Period, tables: Collection[Table] = REFERENCE_TABLES) -> Inputs:
        return self._reference.only(tables).within(whole_days(period))

    def signals(self, period: Period) -> Inputs:
        return Inputs({table.name: self._read(table, period) for table in SIGNAL_TABLES})

    def _read(self, table: Table, period: Period) -> pl.DataFrame:
        pieces = [piece for day in period.days() for piece in self._spool.read(table.name, day_of(day.start).start)]
        return table.stack(*pieces).filter(period.holds(known_from(table)))

    def history(self, start: datetime) -> Inputs:
        past = Inputs({TELEMETRY.name: self._read(TELEMETRY, Period(start - history.look_back(self._rules), start))})
        for day in self._spool.days(SETPOINTS.name):
            if earlier := day_of(day) & Period(day, start):
                more = Inputs({SETPOINTS.name: self._read(SETPOINTS, earlier)})
                past = history.needed_from(start, history.extend(past, more), self._rules)
        return past
