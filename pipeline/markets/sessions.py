"""P.O. 7.4 §7.1 to §7.3: the sessions that the requirements ask for, and the offers open to each."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import polars as pl

from pipeline.ingest.places import refuse_first
from pipeline.inputs import Inputs
from pipeline.markets.offers import OFFER
from pipeline.period import day_of, day_start, floor, stamp
from pipeline.rulebooks.rules import Rules
from schemas.markets import DAILY, MARKET, REQUIREMENTS, SESSIONS

_SUBMITTED = pl.col("submitted")


@dataclass(frozen=True)
class Session:
    name: str
    requirements: pl.DataFrame
    closes: datetime  # No later offer takes part.
    start: datetime | None  # The first minute of a real-time session.

    @property
    def first_hour(self) -> datetime:
        hour: datetime = self.requirements.select(pl.col("hour").min()).item()
        return hour

    def minute(self) -> pl.Expr:
        """From which minute of its `hour` an assignment holds."""
        start = self.start or self.first_hour
        return pl.when(pl.col("hour") == floor(start)).then(start.minute).otherwise(0).cast(pl.Int64)

    def has_notice(self, hour: datetime, minutes: int) -> bool:
        """§7.5.4: notice times count only in real time."""
        return self.start is None or max(hour, self.start) - self.closes >= timedelta(minutes=minutes)

    def open_to(self, blocks: pl.DataFrame) -> pl.DataFrame:
        """Each offer's last version in time. A daily session spans its day, since a start may need other hours."""
        if self.start:
            blocks = blocks.join(self.requirements, on=MARKET, how="semi")
        else:
            in_day = blocks.filter(day_of(self.first_hour).holds("hour"))
            blocks = in_day.join(self.requirements, on=["zone", "direction"], how="semi")
        in_time = blocks.filter(_SUBMITTED.is_null() | (_SUBMITTED <= self.closes))
        return in_time.filter(_SUBMITTED.eq_missing(_SUBMITTED.max().over(OFFER[:-1])))


def sessions(inputs: Inputs, rules: Rules) -> Iterator[Session]:
    """In the order in which they close. A daily session with no row in `sessions` closes as its day starts."""
    given = rules.attach(inputs[SESSIONS], "market.lead_min", time="requested", who="session")
    refuse_first(
        given.filter(pl.col("start") - pl.col("requested") < pl.duration(minutes="market.lead_min")).rename(
            {"market.lead_min": "lead"}
        ),
        "start",
        "the session {session!r} starts less than {lead} minutes after it was requested (Annex 3)",
        "Start it later",
        SESSIONS.name,
    )
    rows = inputs[REQUIREMENTS].join(given.select(SESSIONS.names), on="session", how="left")
    _check(rows)
    day = pl.when(pl.col("start").is_null()).then(day_start(pl.col("hour")))
    found = [
        Session(name, REQUIREMENTS.conform(own).sort(MARKET), own["requested"][0] or first, own["start"][0])
        for (name, first), own in rows.group_by("session", day.alias("day"))
    ]
    yield from sorted(found, key=lambda one: (one.start is not None, one.closes, one.first_hour, one.name))


def _check(rows: pl.DataFrame) -> None:
    name, realtime = REQUIREMENTS.name, pl.col("start").is_not_null()
    unknown = rows.filter(pl.col("session") != DAILY, pl.col("requested").is_null())
    refuse_first(unknown, "session", "there is no session {session!r}", "Add it to sessions", name)
    remedy = "Leave the session empty for the daily one, and give a real-time one another name"
    refuse_first(rows.filter(realtime, session=DAILY), "session", "the session {session!r} has a start", remedy, name)
    early = rows.filter(pl.col("hour") < pl.col("start").dt.truncate("1h"))
    for start in early["start"].head(1):
        refuse_first(early, "hour", f"its session starts only at {stamp(start)}", "Correct one of them", name)
