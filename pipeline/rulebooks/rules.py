"""A rulebook with its overrides: the value of each parameter for any provider and hour."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, cached_property
from typing import Any

import polars as pl

from pipeline.period import ALWAYS, EARLIEST, HOUR, LATEST, ZONE_NAME, Period, stamp
from pipeline.rulebooks.catalogue import Value, as_text, catalogue, parameter, shipped
from schemas.codes import EURO
from schemas.errors import Refusal
from schemas.tables import UTC_TIME

DEFAULT_RULEBOOK = "po74-2026"
RULEBOOKS = (DEFAULT_RULEBOOK, "po74-2025", "sandbox-2022", "po74-2000", "seni-current", "seni-proposed")

# Pairs in which the first may not exceed the second.
_ORDERED = (
    ("tolerance.narrow_min_mvar", "tolerance.narrow_max_mvar"),
    ("tolerance.wide_min_mvar", "tolerance.wide_max_mvar"),
    ("capacity.ted749_knee_p", "capacity.ted749_full_p"),
    ("connection.lower_400_kv", "connection.upper_400_kv"),
    ("connection.lower_220_kv", "connection.upper_220_kv"),
)


@dataclass(frozen=True)
class Entry:
    """One value of one parameter, and where it comes from."""

    key: str
    text: str
    source: str
    period: Period = ALWAYS
    provider: str | None = None

    @cached_property
    def value(self) -> Value:
        return parameter(self.key, self.source).parse(self.text, self.source)

    @property
    def applies_always(self) -> bool:
        return self.period == ALWAYS and self.provider is None

    def describe(self) -> dict[str, str]:
        about = {"key": self.key, "value": self.text, "source": self.source}
        if self.period.start != EARLIEST:
            about["from"] = stamp(self.period.start)
        if self.period.end != LATEST:
            about["to"] = stamp(self.period.end)
        return about | ({"provider": self.provider} if self.provider else {})


@cache
def heading(rulebook: str) -> dict[str, Any]:
    if rulebook not in RULEBOOKS:
        raise Refusal(f"there is no rulebook {rulebook!r}", f"Use one of {', '.join(RULEBOOKS)}", "--rules")
    return shipped(rulebook)


@cache
def published(rulebook: str) -> dict[str, Entry]:
    """Its own values, over those that it keeps of the rulebook that it differs from."""
    book = heading(rulebook)
    former = published(book["differs_from"]) if "differs_from" in book else {}
    inherited = {key: entry for key, entry in former.items() if key.startswith(tuple(book.get("keeps", [""])))}
    return inherited | {key: Entry(key, as_text(value), cite) for key, (value, cite) in book["values"].items()}


@dataclass(frozen=True)
class Rules:
    """Where several overrides apply, the last one wins."""

    rulebook: str = DEFAULT_RULEBOOK
    overrides: tuple[Entry, ...] = ()

    @cached_property
    def entries(self) -> dict[str, list[Entry]]:
        """For each key, the entries that can still apply. The first applies always."""
        entries = {key: [entry] for key, entry in published(self.rulebook).items()}
        for entry in self.overrides:
            entries[entry.key] = [entry] if entry.applies_always else [*entries[entry.key], entry]
        return entries

    def in_force(self, key: str, moment: datetime, provider: str | None = None) -> Entry:
        return next(
            entry
            for entry in reversed(self.entries[key])
            if entry.period.start <= moment < entry.period.end and entry.provider in (None, provider)
        )

    def greatest(self, key: str) -> int:
        """Zero in a rulebook that has no such thing."""
        return max((entry.value for entry in self.entries.get(key, ()) if isinstance(entry.value, int)), default=0)

    def ever(self, key: str, value: Value) -> bool:
        return any(entry.value == value for entry in self.entries.get(key, ()))

    def at(self, moment: datetime, prefix: str, provider: str | None = None) -> dict[str, Any]:
        """The values whose keys start with the prefix, by the rest of their key."""
        keys = (key for key in self.entries if key.startswith(prefix))
        return {key.removeprefix(prefix): self.in_force(key, moment, provider).value for key in keys}

    @property
    def zone(self) -> str:
        return str(heading(self.rulebook).get("zone", ZONE_NAME))

    @property
    def currency(self) -> str:
        return str(self.entries["ledger.currency"][0].value) if "ledger.currency" in self.entries else EURO

    @property
    def samples_per_hour(self) -> int:
        return self.greatest("sampling.samples_per_hour") or 1

    @property
    def step(self) -> timedelta:
        return HOUR / self.samples_per_hour

    def attach(self, rows: pl.DataFrame, *prefixes: str, time: str = "hour", who: str = "provider") -> pl.DataFrame:
        """Adds a column, named as its key, for each parameter that starts with one of the prefixes."""
        keys = [key for key in self.entries if key.startswith(prefixes)]
        return rows.with_columns(self._column(key, rows, time, who).alias(key) for key in keys)

    def _column(self, key: str, rows: pl.DataFrame, time: str, who: str) -> pl.Expr:
        entries, dtype = self.entries[key], catalogue()[key].dtype
        if len(entries) == 1:
            return pl.lit(entries[0].value, dtype)
        winner = pl.max_horizontal(
            pl.when(entry.period.holds(time)).then(position).otherwise(0)
            for position, entry in enumerate(entries)
            if entry.provider is None
        )
        own = [(n, e.provider, e.period.start, e.period.end) for n, e in enumerate(entries) if e.provider]
        if own:
            schema = {"_position": pl.Int32(), who: pl.String(), "_start": UTC_TIME, "_end": UTC_TIME}
            numbered = rows.select(who, time).with_row_index("_row")
            applying = (
                numbered.join(pl.DataFrame(own, schema=schema, orient="row"), on=who)
                .filter(pl.col(time).is_between("_start", "_end", closed="left"))
                .group_by("_row")
                .agg(pl.col("_position").max())
            )
            positions = numbered.join(applying, on="_row", how="left", maintain_order="left")["_position"]
            winner = pl.max_horizontal(winner, pl.lit(positions))
        return winner.replace_strict(range(len(entries)), [e.value for e in entries], return_dtype=dtype)

    def checked(self) -> "Rules":
        """Refuses an unknown key or an impossible value, by name."""
        own = published(self.rulebook)
        for entry in self.overrides:
            known = parameter(entry.key, entry.source)
            if entry.key not in own:
                remedy = f"Remove it; `varledger parameters --rules {self.rulebook}` lists those that it has"
                raise Refusal(f"{self.rulebook} has no parameter {entry.key}", remedy, entry.source)
            known.parse(entry.text, entry.source)
            if known.uniform and not entry.applies_always:
                problem = f"{entry.key} cannot differ by date or provider"
                raise Refusal(problem, "Set it once, for everyone", entry.source)
            if not entry.period:
                raise Refusal(f"the change of {entry.key} ends before it starts", "Swap its dates", entry.source)
        for pair in _ORDERED:
            if pair[0] in own:
                self._check_order(*pair)
        return self

    def _check_order(self, low_key: str, high_key: str) -> None:
        entries = self.entries[low_key] + self.entries[high_key]
        moments = {edge for entry in entries for edge in (entry.period.start, entry.period.end)} - {LATEST}
        for provider in {entry.provider for entry in entries}:
            for moment in moments:
                low, high = (self.in_force(key, moment, provider) for key in (low_key, high_key))
                if int(str(low.value)) > int(str(high.value)):
                    raise Refusal(
                        f"{low_key} = {low.text} is above {high_key} = {high.text}",
                        "Change one of them",
                        (low if low in self.overrides else high).source,
                    )
