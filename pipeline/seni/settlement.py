"""Either scheme's amounts as hours, figures and ledger details; and the month's scaling of the current one."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

import polars as pl

from pipeline.exact import MILLION, apportion, as_decimal, as_exact
from pipeline.findings import report
from pipeline.inputs import Inputs
from pipeline.methods.base import Month, Settled, Verdicts
from pipeline.period import Period, month_of
from pipeline.rulebooks.rules import Rules
from pipeline.seni.costs import Point, as_cell, points, units
from pipeline.seni.schemes import Amount, Hour, owed_by_debtor, said
from schemas.codes import DISPATCHED, Concept, Finding, State
from schemas.other_rulebooks import DEBTORS
from schemas.outputs import FIGURES, HOURS, LEDGER_DETAILS

MEANINGS = {
    "power_factor": "The power factor",
    "erb_mvar": "ERB, the base reactive energy, with the sign of Q",
    "excess_mvar": "QEE, the energy above it",
    "cvp": "CVP, the variable cost of a MWh",
    "marginal_cost": "CMg, the marginal cost",
    "cost_per_mvar": "CMVar, the cost of a Mvarh",
    "active_payment": "P × CMg, what its active energy is paid",
}


@dataclass(frozen=True)
class _Line:
    hour: datetime
    provider: str
    concept: Concept
    direction: str
    owed: Amount


def _terms(rules: Rules, row: dict[str, Any]) -> dict[str, Any]:
    given = rules.at(row["hour"], "seni.", row["provider"])
    return {key: Decimal(value) / MILLION for key, value in given.items() if isinstance(value, int)}


def _hours(inputs: Inputs, rules: Rules, day: Period) -> list[Hour]:
    return [Hour(Point(row), _terms(rules, row)) for row in points(inputs.within(day)).iter_rows(named=True)]


def _lines(inputs: Inputs, rules: Rules, day: Period) -> Iterator[_Line]:
    for hour in _hours(inputs, rules, day):
        row, current = hour.point.row, rules.ever("seni.scheme", "current")
        yield _Line(
            row["hour"],
            row["provider"],
            Concept.SRCT,
            _way(row["q_mvar"]),
            hour.current() if current else hour.proposed(),
        )
        if current and (debt := hour.undelivered()):
            yield _Line(row["hour"], row["provider"], Concept.SRCT_DEBT, _way(row["q_requested_mvar"]), debt)
    for row in inputs.within(day)[DEBTORS].filter(rules.ever("seni.scheme", "current")).iter_rows(named=True):
        p, q, unavailable = (units(row[name]) for name in ("p_mwh", "q_mvarh", "unavailable_mvarh"))
        energy = owed_by_debtor(p, q, unavailable, _terms(rules, row)["debtor_power_factor"])
        debt = Amount(
            5, energy, -energy * row["ckvarh"], f"{said(energy)} Mvarh × CKVArh {said(row['ckvarh'])} (§1.2.4.6)"
        )
        # A consumer that absorbs too much has failed to generate.
        yield _Line(row["hour"], row["provider"], Concept.SRCT_DEBT, _way(-(row["q_mvarh"] or 0)), debt)


def _way(signed: int) -> str:
    return "gen" if signed >= 0 else "abs"


def judge(inputs: Inputs, rules: Rules, day: Period) -> Verdicts:
    """An hour is S2 if it makes a debtor. A debt does not void what the same hour earned."""
    hours: dict[tuple[datetime, str], dict[str, Any]] = {}
    for line in _lines(inputs, rules, day):
        hour = hours.setdefault(
            (line.hour, line.provider), {"hour": line.hour, "provider": line.provider, "state": State.S1.value}
        )
        debt = line.concept is Concept.SRCT_DEBT
        name = f"pen_{line.direction}_mandatory_mvarh" if debt else f"ret_{line.direction}_mvarh"
        hour[name] = hour.get(name, 0) + int(line.owed.mvarh.scaleb(3))
        if debt and line.owed.mvarh:
            hour["state"] = State.S2.value
    rows = pl.DataFrame(list(hours.values()), schema=HOURS.schema)
    figures = [row for hour in _hours(inputs, rules, day) for row in _figures(hour)]
    return Verdicts(
        rows.with_columns(pl.col("^(ret|pen)_.*$").fill_null(0), service=pl.lit(DISPATCHED)),
        pl.DataFrame(figures, schema=FIGURES.schema, orient="row"),
    )


def _figures(hour: Hour) -> Iterator[tuple[object, ...]]:
    point, marginal = hour.point, hour.point.row["marginal_cost"]
    base = hour.base if point.row["q_mvar"] >= 0 else -hour.base
    active = None if marginal is None else max(point.p, Decimal(0)) * marginal
    values = (point.power_factor, base, hour.excess, point.cvp, marginal, hour.cost_per_mvar, active)
    for name, value in zip(MEANINGS, values, strict=True):
        if value is not None:
            yield point.row["hour"], point.row["provider"], name, as_cell(round(value, 12))


def details(inputs: Inputs, rules: Rules, day: Period) -> pl.DataFrame:
    """A provider is its own unit."""
    rows = [
        {
            **{"period": line.hour, "unit": line.provider, "concept": line.concept.value, "provider": line.provider},
            "quantity": int(line.owed.mvarh.scaleb(3)),
            "exact_amount": as_cell(line.owed.amount),
            "clause": f"SENI equation {line.owed.equation}",
            "note": line.owed.working,
        }
        for line in _lines(inputs, rules, day)
        if line.owed.amount
    ]
    # A plant can also be in `debtors`.
    summed = (
        pl.DataFrame(rows, schema=LEDGER_DETAILS.schema)
        .group_by(*LEDGER_DETAILS.key, "clause")
        .agg(pl.col("quantity", "exact_amount").sum(), pl.col("note").str.join("; "))
    )
    size = as_exact(pl.when(pl.col("quantity") > 0).then("quantity"), 3)
    return LEDGER_DETAILS.conform(
        summed.with_columns(quantity_unit=pl.lit("Mvarh"), price=(pl.col("exact_amount").abs() / size).round(12))
    )


def scaling(month: Month, rules: Rules) -> Settled:
    """§1.2.4.6: the greater of the month's payments and debts is brought down to the smaller, pro rata."""
    amount, creditor = pl.col("amount"), pl.col("concept") == Concept.SRCT
    due, owed = (abs(int(month.income.filter(side)["amount"].sum())) for side in (creditor, ~creditor))
    rows = month.income.filter(creditor if due > owed else ~creditor).with_columns(
        period=month.known.start, provider="unit"
    )
    if due == owed:
        return Settled()
    if not owed:
        evidence = "nobody owes anything this month, so the payments are not scaled to the debts"
        return Settled(
            findings=report(
                rows.head(1).with_columns(provider=pl.lit(DEBTORS.name)), Finding.NOT_SCALED, evidence, time="period"
            )
        )
    shares = apportion(
        rows.with_columns(total=min(due, owed), weight=amount.abs()), "total", "weight", ["period"], "unit"
    )
    totals = " and ".join(
        f"{Decimal(cents).scaleb(-2)} {name}" for cents, name in ((due, "of payments"), (owed, "of debts"))
    )
    scaled = pl.col("share") * amount.sign()
    return Settled(
        LEDGER_DETAILS.conform(
            shares.with_columns(
                concept=pl.lit(Concept.SRCT_SCALING),
                quantity=None,
                quantity_unit=None,
                price=None,
                exact_amount=as_exact(scaled - amount, 2),
                clause=pl.lit("SENI §1.2.4.6"),
                note=pl.format(
                    f"{{}} becomes {{}}: the month has {totals}",
                    *(as_decimal(cents, 2).cast(pl.String) for cents in (amount, scaled)),
                ),
                provisional=month.known != month_of(month.known.start),
            )
        )
    )
