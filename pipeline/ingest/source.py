"""An input folder as a source for the calculation."""

from collections.abc import Callable, Collection, Iterator
from datetime import datetime, timedelta
from functools import partial
from itertools import pairwise

import polars as pl

from pipeline import history
from pipeline.ingest.consistency import check_registry
from pipeline.ingest.folder import Folder
from pipeline.inputs import Inputs
from pipeline.keys import Keys
from pipeline.methods import method_of
from pipeline.parallel import meanwhile
from pipeline.period import EARLIEST, HOUR, LATEST, Period, ceil, day_of, floor, whole_days
from pipeline.registry import VALID_FROM, VALID_TO, always_registered
from pipeline.row_numbers import Integers, narrowed
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import max_age
from pipeline.setpoints import IS_VALID, KNOWN_FROM
from pipeline.spool import Spool
from pipeline.stages import with_derived
from pipeline.thinning import readings_to_keep, setpoints_to_keep
from schemas.codes import Service
from schemas.errors import Refusal
from schemas.inputs import (
    BY_NAME,
    PROVIDERS,
    REFERENCE_TABLES,
    SETPOINTS,
    SIGNAL_TABLES,
    TELEMETRY,
)
from schemas.markets import ASSIGNMENTS, CLEARING_TABLES, COMMITMENTS, OFFERS, REQUIREMENTS
from schemas.tables import Table

_CADENCE_ROWS = 100_000
_GAP = timedelta(days=31)


def known_from(table: Table) -> pl.Expr:
    """When a signal starts to matter."""
    return KNOWN_FROM if table is SETPOINTS else pl.col("time")


class FolderSource:
    """Reads and checks every file once, before anything is calculated."""

    def __init__(
        self, folder: Folder, rules: Rules, spool: Spool, watch: Callable[[pl.DataFrame], None] | None = None
    ) -> None:
        """`watch` is given each batch of raw readings."""
        self._folder, self._rules, self._spool, self._method = folder, rules, spool, method_of(rules)
        for table in (table for table in self._method.required if table not in folder):
            raise Refusal(f"there is no {table.name} table", f"Add {table.name}.csv", str(folder.path))
        placed = folder.reference()
        check_registry(placed)
        self._method.check(placed)
        self._given = Inputs({name: BY_NAME[name].conform(rows) for name, rows in placed.frames.items()})
        if (
            OFFERS in folder
            and REQUIREMENTS in folder
            and ASSIGNMENTS not in folder
            and "market.max_blocks" in rules.entries
        ):
            self._given |= self._cleared()
        self._registry = self._given[PROVIDERS]
        self._cadence_noted = False
        self._times: set[datetime] = set()
        for table in self._method.dating:
            self._note_span(self._given[table][str(table.time)])
        self._setpoints = SETPOINTS.name
        with meanwhile(self._read_setpoints()):
            self._read_telemetry(watch)
        if any(self._revised_across_batches(day) for day in spool.days(self._setpoints)):
            self._read_every_setpoint()

    def _cleared(self) -> Inputs:
        from pipeline.markets.rounds import clear

        self._folder.warn(
            "there are offers and no assignments, so the markets are cleared first, as `market clear` does"
        )
        cleared = clear(self._folder.reference(CLEARING_TABLES) | self._given.only([PROVIDERS]), self._rules)
        for warning in cleared.warnings():
            self._folder.warn(warning)
        return Inputs({table.name: cleared.tables[table] for table in (ASSIGNMENTS, COMMITMENTS)})

    def _read_telemetry(self, watch: Callable[[pl.DataFrame], None] | None) -> None:
        always = always_registered(self._registry)

        def sift(keys: Keys) -> Integers:
            self._note_cadence(keys.rows)
            return readings_to_keep(keys, self._rules, always)

        for batch in self._folder.batches(TELEMETRY, None if watch else sift):
            if watch:
                watch(batch)
            self._note_span(batch["time"])
            kept = narrowed(TELEMETRY.conform(batch), sift(Keys(batch)))
            self._spool.add(TELEMETRY.name, kept, known_from(TELEMETRY))

    def _read_setpoints(self) -> Iterator[None]:
        """A batch at each step."""
        basic = self._registry.filter(service=Service.BASIC_VOLTAGE)["provider"]
        sift = partial(setpoints_to_keep, rules=self._rules, in_full=basic)
        for number, batch in enumerate(self._folder.batches(SETPOINTS, sift)):
            kept = narrowed(SETPOINTS.conform(batch), sift(Keys(batch)))
            self._spool.add(self._setpoints, kept.with_columns(batch=number), known_from(SETPOINTS))
            yield

    def _read_every_setpoint(self) -> None:
        self._setpoints = "every setpoint"
        for batch in self._folder.batches(SETPOINTS):
            self._spool.add(self._setpoints, SETPOINTS.conform(batch), known_from(SETPOINTS))

    def _revised_across_batches(self, day: datetime) -> bool:
        """A row that invalidates another batch's last valid setpoint makes a dropped one count."""
        rows = pl.concat(self._spool.read(self._setpoints, day))
        doubtful = rows.filter(~IS_VALID | pl.col("notified").is_not_null())
        met = doubtful.join(rows, on=SETPOINTS.key).filter(pl.col("batch") != pl.col("batch_right"))
        return not met.is_empty() or (
            rows["batch"].n_unique() > 1 and doubtful.filter(~IS_VALID, pl.col("notified").is_not_null()).height > 0
        )

    def _note_span(self, times: pl.Series) -> None:
        if not times.is_empty():
            first, last = times.min(), times.max()
            assert isinstance(first, datetime) and isinstance(last, datetime)
            self._times |= {first, last, *(times.dt.truncate("1d").unique().clip(first) if last - first > _GAP else ())}

    def _note_cadence(self, readings: pl.DataFrame) -> None:
        """From the first rows that are read."""
        if self._cadence_noted or readings.is_empty():
            return
        self._cadence_noted, readings = True, readings.head(_CADENCE_ROWS)
        time, step, oldest = pl.col("time"), self._rules.step, max_age(self._rules)
        gap = pl.col("gap")
        slow = (
            readings.select("provider", "time", on_instants=time == time.dt.truncate(step))
            .group_by("provider")
            .agg(pl.col("on_instants").all(), pl.len(), gap=time.unique().sort().diff().median())
            .filter(gap > oldest, ~(pl.col("on_instants") & (gap <= step)), pl.col("len") > 12)
        )
        for provider, usual in slow.sort("provider").select("provider", "gap").head(1).rows():
            self._folder.warn(
                f"{provider} has a reading every {usual.total_seconds():.0f} s, "
                f"and one counts for {oldest.total_seconds():.0f} s, "
                "so samples will be invalid; if that is its cadence, raise sampling.max_age_s"
            )

    @property
    def has_hours(self) -> bool:
        return bool(self._times)

    def period(self, start: datetime | None, end: datetime | None) -> Period:
        """By default, the hours that have readings or meter values."""
        if not (start and end):
            self._check_span(Period(start or EARLIEST, end or LATEST))
            first = floor(ceil(min(self._times), self._rules.step))
            start, end = start or first, end or max(floor(max(self._times)), first) + HOUR
        if not (period := Period(start, end)):
            raise Refusal(f"the period {period} is empty", "Put --from before --to, and within the data")
        self._check_needs(period)
        return period

    def _check_span(self, within: Period) -> None:
        if not self._times:
            self._check_needs(within)
            raise Refusal("there are no readings or meter values", "Give --from and --to", str(self._folder.path))
        # One mistyped year would otherwise make decades of silent hours.
        for before, after in pairwise(sorted(time for time in self._times if within.start <= time < within.end)):
            if after - before > 2 * _GAP:
                problem = f"the data jumps from {before:%Y-%m-%d} to {after:%Y-%m-%d}"
                raise Refusal(problem, "Correct the dates, or give --from and --to", str(self._folder.path))

    def _check_needs(self, period: Period) -> None:
        current = self._registry.filter(VALID_FROM < period.end, VALID_TO > period.start)
        for table, services in self._method.needed_by.items():
            needing = current.filter(pl.col("service").is_in(services))
            if table not in self._folder and not needing.is_empty():
                provider, service = needing.select("provider", "service").row(0)
                raise Refusal(
                    f"there is no {table.name} table, and {provider!r} is in the service {service}",
                    f"Add {table.name}.csv; a header alone means that nothing was sent",
                    str(self._folder.path),
                )

    def reference(self, period: Period, tables: Collection[Table] = REFERENCE_TABLES) -> Inputs:
        return with_derived(self._load, self._rules, period, tables)

    def _load(self, period: Period, tables: Collection[Table]) -> Inputs:
        return self._given.only(tables).within(whole_days(period))

    def signals(self, period: Period) -> Inputs:
        return Inputs({table.name: self._read(table, period) for table in SIGNAL_TABLES})

    def _read(self, table: Table, period: Period) -> pl.DataFrame:
        name = self._setpoints if table is SETPOINTS else table.name
        pieces = [piece for day in period.days() for piece in self._spool.read(name, day_of(day.start).start)]
        return table.stack(*pieces).filter(period.holds(known_from(table)))

    def history(self, start: datetime) -> Inputs:
        past = Inputs({TELEMETRY.name: self._read(TELEMETRY, Period(start - history.look_back(self._rules), start))})
        for day in self._spool.days(self._setpoints):
            if earlier := day_of(day) & Period(day, start):
                more = Inputs({SETPOINTS.name: self._read(SETPOINTS, earlier)})
                past = history.needed_from(start, history.extend(past, more), self._rules)
        return past
