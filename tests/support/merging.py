"""Many cases as one input, each on days of its own, so that they can share one Flink job."""

from dataclasses import dataclass, replace
from datetime import timedelta

import polars as pl

from pipeline.ingest.folder import Folder
from pipeline.period import Period, stamped, whole_days
from pipeline.registry import VALID_FROM, VALID_TO
from pipeline.rulebooks.rules import Rules, published
from schemas.inputs import BY_NAME, PROVIDERS, SIGNAL_TABLES
from schemas.tables import UTC_TIME
from tests.support.cases import Case

DEFAULT = Rules().rulebook
_NAMES = ("provider", "unit", "pps", "connection", "plant")


@dataclass(frozen=True)
class Placed:
    case: Case
    shift: timedelta

    @property
    def prefix(self):
        return f"{self.case.folder.name}."

    @property
    def period(self):
        return self._moved(self.case.period)

    def _moved(self, period):
        return Period(period.start + self.shift, period.end + self.shift)

    def frames(self):
        folder = Folder(self.case.folder / "in")
        for name in folder.files:
            table = BY_NAME[name]
            rows = table.stack(*folder.batches(table))
            if table is PROVIDERS:
                span = self.case.period
                if "commitments" in folder.files:  # A start is verified on the meters of the hours before it.
                    span = Period(whole_days(span).start, span.end)
                rows = rows.with_columns(
                    valid_from=VALID_FROM.clip(span.start), valid_to=VALID_TO.clip(upper_bound=span.end)
                )
            elif table not in SIGNAL_TABLES and table.time:
                rows = rows.filter(whole_days(self.case.period).holds(table.time))
            times = [
                name for name, dtype in rows.schema.items() if dtype == UTC_TIME and name != "adaptation_requested"
            ]
            yield (
                table,
                rows.with_columns(
                    *(pl.col(name) + self.shift for name in times),
                    *((self.prefix + pl.col(name)).alias(name) for name in _NAMES if name in rows),
                ),
            )

    def overrides(self, rulebook):
        rules, default = self.case.rules, published(rulebook)
        edition = [entry for key, entry in published(rules.rulebook).items() if entry.text != default[key].text]
        for entry in (*edition, *rules.overrides):
            span = self._moved(entry.period & whole_days(self.case.period))
            yield replace(entry, period=span, provider=entry.provider and self.prefix + entry.provider)

    def restore(self, rows):
        """Its own rows of a result table, with their own names and times."""
        time = next(name for name in ("time", "hour", "period") if name in rows)
        moment = pl.col(time).str.to_datetime("%Y-%m-%dT%H:%M:%S%#z", time_unit="us")
        return rows.filter(self.period.holds(moment)).with_columns(
            stamped(moment - self.shift),
            *(pl.col(name).str.strip_prefix(self.prefix) for name in _NAMES if name in rows),
        )


def merge(cases, first_day, rulebook=DEFAULT):
    """The placed cases, their frames by table, and the rules that give each its own parameters."""
    placed, frames = [], {}
    for example in cases:
        days = whole_days(example.period)
        placed.append(Placed(example, first_day - days.start))
        first_day += days.end - days.start
        for table, rows in placed[-1].frames():
            frames[table] = table.stack(frames.get(table, table.empty()), rows)
    return placed, frames, Rules(rulebook, tuple(entry for one in placed for entry in one.overrides(rulebook)))
