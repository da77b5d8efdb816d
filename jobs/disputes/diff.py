"""`diff`: what changed between two results, in states, energies and euros, and why."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from jobs import console
from jobs.disputes.sides import VERDICT, FolderSide, Side, StoredSide, currency, rules_of, whole
from jobs.summary import print_table
from pipeline import causes
from pipeline.causes import differs, paired
from pipeline.exact import as_scaled
from pipeline.period import Period, day_of, stamp
from pipeline.settlement.ledger import lines
from schemas import outputs
from schemas.codes import DAILY_CONCEPTS, UNIT_CONCEPTS, Concept
from schemas.errors import Refusal
from schemas.outputs import CHANGES, HOURS, LEDGER, LEDGER_DETAILS, SAMPLES
from schemas.tables import Table
from sinks.decimals import money, quantity
from sinks.files import staged
from sinks.table_files import write_table
from sinks.timescale import stored

_PROVIDER_HOUR = ["provider", "hour"]
_PENALISABLE = outputs.PENALISABLE_MANDATORY + outputs.PENALISABLE_ADDITIONAL


@dataclass(frozen=True)
class Difference:
    period: Period
    changes: pl.DataFrame  # CHANGES, largest first
    lines: pl.DataFrame  # The ledger lines that differ: period, unit, concept, amount, amount_b
    samples: int

    def __bool__(self) -> bool:
        return bool(self.changes.height or self.lines.height or self.samples)


def compare(a: Side, b: Side) -> Difference:
    """Two whole folders are compared in full. Otherwise, only what both cover is."""
    subsets = [set(side.providers) for side in (a, b) if side.providers is not None]
    providers = sorted(set.intersection(*subsets)) if subsets else None
    period = a.period & b.period
    if isinstance(a, FolderSide) and isinstance(b, FolderSide) and providers is None:
        period = Period(min(a.period.start, b.period.start), max(a.period.end, b.period.end))
    if not period or providers == []:
        raise Refusal(f"{a.name} and {b.name} have no provider and hour in common", "Compare results that overlap")
    if a.description and b.description and currency(a) != currency(b):
        raise Refusal(f"{a.name} is in {currency(a)} and {b.name} in {currency(b)}", "Compare results in one currency")
    days = [_Day(a, b, day, providers) for day in period.days()]
    size = [
        pl.col("amount_change").abs(),
        (pl.col("retributable_change_mvarh").abs() + pl.col("penalisable_change_mvarh").abs()),
    ]
    changes = pl.concat(day.changes for day in days).sort(*size, *_PROVIDER_HOUR, descending=[True, True, False, False])
    return Difference(period, changes, pl.concat(day.lines for day in days), sum(day.samples for day in days))


class _Day:
    def __init__(self, a: Side, b: Side, day: Period, providers: list[str] | None) -> None:
        self._sides, self._day, self._providers = (a, b), day, providers
        hours, samples = self._paired(HOURS), self._paired(SAMPLES)
        assert hours is not None
        # Someone else's table of hours says nothing of money, and so cannot differ in it.
        priced = all(side.description for side in self._sides)
        nothing = Period(day.start, day.start)
        has_lines, has_details = (
            [side.read(t, nothing) is not None for side in self._sides] for t in (LEDGER, LEDGER_DETAILS)
        )
        detailed = priced and has_lines == has_details
        details = [self._in_day(whole(side, LEDGER_DETAILS, day, providers)).filter(detailed) for side in self._sides]
        self.lines = self._lines(details) if priced else self._lines_of([LEDGER.empty()] * 2)
        self.samples = 0 if samples is None else samples.filter(differs(samples, "outcome", "q_required_mvar")).height
        rows = _hour_changes(hours).join(
            _money_changes(details[0], details[1], only_one_priced=len(set(has_lines)) > 1),
            on=_PROVIDER_HOUR,
            how="full",
            coalesce=True,
        )
        rows = rows.filter(pl.col("verdict") | pl.col("money")).with_columns(
            pl.col("^.*_change.*$").fill_null(0),
            membership=pl.col("one_sided") | pl.col("other_unit"),
            meter=pl.col("metered") | (pl.col("production") & ~pl.col("verdict").fill_null(False)),
            explainable=samples is not None and "reading_time_b" in samples and causes.has_samples(rules_of(a)),
        )
        if samples is not None:
            rows = rows.join(causes.sample_signs(samples), on=_PROVIDER_HOUR, how="left")
        rows = self._with_former_parameters(causes.changed_parameters(rows, *map(rules_of, self._sides)))
        self.changes = CHANGES.conform(rows.with_columns(cause=causes.cause(rows), state_a="state"))

    def _paired(self, table: Table) -> pl.DataFrame | None:
        a, b = (side.read(table, self._day, self._providers) for side in self._sides)
        return None if a is None or b is None else paired(a, b, table.key)

    def _in_day(self, rows: pl.DataFrame) -> pl.DataFrame:
        """A daily payment is compared only on a day that is wholly in scope."""
        return rows.filter(~pl.col("concept").is_in(DAILY_CONCEPTS) | (self._day == day_of(self._day.start)))

    def _lines(self, details: list[pl.DataFrame]) -> pl.DataFrame:
        if self._providers is not None:
            return self._lines_of([lines(rows) for rows in details])
        return self._lines_of([self._in_day(whole(side, LEDGER, self._day)) for side in self._sides])

    def _lines_of(self, ledgers: list[pl.DataFrame]) -> pl.DataFrame:
        a, b = (rows.select(*LEDGER.key, "amount") for rows in ledgers)
        both = paired(a, b, LEDGER.key)
        return both.filter(differs(both, "amount")).select(*LEDGER.key, pl.col("amount", "amount_b").fill_null(0))

    def _with_former_parameters(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Live hours were judged with the parameters of their time, which may not be today's."""
        for side in self._sides:
            if isinstance(side, StoredSide) and side.run is None:
                for provider, start, end, key in stored.former_parameters(side.connection, self._day):
                    applies = Period(start, end).holds("hour") & (provider is None or pl.col("provider") == provider)
                    keys = pl.concat_list("parameters", pl.when(applies).then(pl.lit(key)))
                    rows = rows.with_columns(parameters=keys.list.drop_nulls().list.unique(maintain_order=True))
        return rows


def _hour_changes(hours: pl.DataFrame) -> pl.DataFrame:
    def change(names: list[str]) -> pl.Expr:
        given = [name for name in names if f"{name}_b" in hours]
        return pl.sum_horizontal(0, *(pl.col(f"{name}_b").fill_null(0) - pl.col(name).fill_null(0) for name in given))

    one_sided = pl.col("in_a") != pl.col("in_b")
    return hours.select(
        *_PROVIDER_HOUR,
        *(pl.col(name) if "state_b" in hours else pl.lit(None, pl.String).alias(name) for name in ("state", "state_b")),
        retributable_change_mvarh=change(outputs.RETRIBUTABLE),
        penalisable_change_mvarh=change(_PENALISABLE),
        verdict=differs(hours, *VERDICT) | one_sided,
        one_sided=one_sided | differs(hours, "service"),
        metered=differs(hours, "metered_p_mwh", "metered_q_mvarh") & ~one_sided,
    )


def _money_changes(a: pl.DataFrame, b: pl.DataFrame, *, only_one_priced: bool) -> pl.DataFrame:
    def by_hour(details: pl.DataFrame) -> pl.DataFrame:
        return details.group_by("provider", daily=pl.col("concept").is_in(DAILY_CONCEPTS), hour="period").agg(
            pl.col("exact_amount").sum(),
            pl.col("price", "pma_eur_mwh", "producing").max(),
            pl.col("unit").unique().sort().str.join(" "),
            installed=pl.col("quantity").sum(),
            of_market=pl.col("concept").is_in([*UNIT_CONCEPTS, Concept.OPQAIN.value, Concept.OPQINCAD.value]).any(),
        )

    both = paired(by_hour(a), by_hour(b), [*_PROVIDER_HOUR, "daily"])
    in_both, production = pl.col("in_a") & pl.col("in_b"), differs(both, "producing")
    change = pl.col("exact_amount_b").fill_null(0) - pl.col("exact_amount").fill_null(0)
    moved = (change != 0) | (in_both & differs(both, "unit"))
    return (
        both.with_columns(
            change=change,
            money=moved,
            daily=pl.col("daily") & moved,
            unit=pl.coalesce("unit_b", "unit"),
            other_unit=in_both & (differs(both, "unit") | (pl.col("daily") & differs(both, "installed"))),
            production=in_both & production,
            market=moved & pl.coalesce("of_market", "of_market_b"),
            rate=moved & (~in_both | differs(both, "price")),
            price=(in_both & ~production & differs(both, "pma_eur_mwh")) | only_one_priced,
        )
        .group_by(_PROVIDER_HOUR)
        .agg(
            pl.col("money", "daily", "market", "other_unit", "production", "rate", "price").any(),
            pl.col("unit").max(),
            pl.col("change").sum(),
        )
        .with_columns(amount_change=as_scaled(pl.col("change"), 2))
    )


def write_changes(path: Path, difference: Difference) -> None:
    with staged(path.parent) as staging:
        write_table(staging / path.name, CHANGES, [difference.changes])


def print_difference(a: Side, b: Side, difference: Difference, limit: int) -> None:
    changes, change = difference.changes, pl.col("amount_b") - pl.col("amount")
    if not difference:
        console.out.print(f"No difference from {difference.period}")
        return
    unit_of_account = currency(a)
    total = money(difference.lines.select(change.sum()).item(), unit_of_account)
    console.out.print(
        f"From {a.name} to {b.name}, {difference.period}: {changes.height} hours, {difference.samples} samples and "
        f"{difference.lines.height} ledger lines differ, by {total}\n"
    )
    units = difference.lines.group_by("unit").agg(pl.len(), change.sum()).sort(-pl.col("amount_b").abs(), "unit")
    if not units.is_empty():
        rows = [[unit, str(count), money(amount, unit_of_account)] for unit, count, amount in units.head(limit).rows()]
        print_table("By unit", ["unit", "lines", "change"], rows)
    if changes.is_empty():
        return
    figures = ["retributable_change_mvarh", "penalisable_change_mvarh", "amount_change"]
    header = ["retributable Mvarh", "penalisable Mvarh", "change"]
    providers = (
        changes.group_by("provider", maintain_order=True)
        .agg(pl.col("cause").str.split(", ").explode().unique().sort().str.join(", "), pl.len(), pl.col(figures).sum())
        .sort(-pl.col("amount_change").abs(), maintain_order=True)
    )
    rows = [
        [name, why, str(n), *map(quantity, sums), money(cents, unit_of_account)]
        for name, why, n, *sums, cents in providers.head(limit).rows()
    ]
    print_table("By provider", ["provider", "cause", "hours", *header], rows, text_columns=2)
    rows = [
        [
            stamp(hour),
            name,
            f"{before or '-'} → {after or '-'}",
            why,
            *map(quantity, sums),
            money(cents, unit_of_account),
        ]
        for hour, name, before, after, why, *sums, cents in changes.head(limit)
        .select("hour", "provider", "state_a", "state_b", "cause", *figures)
        .rows()
    ]
    print_table("By hour", ["hour", "provider", "state", "cause", *header], rows, text_columns=4)
    if changes.height > limit:
        console.out.print(f"{changes.height - limit} smaller changes are not shown: use --limit or --out")
