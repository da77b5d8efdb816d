"""`report`: gathering what the two report pages show."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from jobs.disputes.sides import Side, rules_of, whole
from pipeline.exact import as_scaled
from pipeline.methods import method_of
from pipeline.period import Period
from pipeline.rulebooks.rules import Rules
from pipeline.settlement import ledger
from schemas import outputs
from schemas.codes import Outcome, State
from schemas.errors import Refusal
from sinks.pages.report import Figures, write_fleet_report, write_regulator_report

_WORST = 25


def report(side: Side, period: Period, out: Path, *, regulator: bool) -> None:
    if regulator and (rules := rules_of(side)) and method_of(rules) is not method_of(Rules()):
        problem = f"those figures are of P.O. 7.4's services, and {side.name} is of {rules.rulebook}"
        raise Refusal(problem, "Leave the option out", "--regulator")
    days = list(period.days())
    hours = pl.concat(_hours(side, days))
    statement = ledger.combine(pl.concat(ledger.statement(whole(side, outputs.LEDGER, day)) for day in days))
    figures = Figures(side.name, side.description.get("rulebook", ""), period, hours, statement)
    if regulator:
        write_regulator_report(out, figures, whole(side, outputs.REGISTRY, period))
    else:
        write_fleet_report(out, figures, _worst(side, hours, days))


def _hours(side: Side, days: list[Period]) -> Iterator[pl.DataFrame]:
    penalisable = outputs.PENALISABLE_MANDATORY + outputs.PENALISABLE_ADDITIONAL
    for day in days:
        yield whole(side, outputs.HOURS, day).select(
            *("provider", "hour", "service", "state", "analysed", "compliant"),
            retributable=pl.sum_horizontal(outputs.RETRIBUTABLE),
            penalisable=pl.sum_horizontal(penalisable),
        )


def _worst(side: Side, hours: pl.DataFrame, days: list[Period]) -> pl.DataFrame:
    """The providers with the most S2 hours, and the reasons of those hours' failed samples."""
    failed = hours.filter(state=State.S2)
    worst = (
        failed.group_by("provider")
        .agg(pl.col("service").last(), pl.col("penalisable").sum(), s2=pl.len(), first=pl.col("hour").min())
        .sort("s2", "penalisable", "provider", descending=[True, True, False])
        .head(_WORST)
    )
    names = worst["provider"].to_list()
    reasons = (
        pl.concat(whole(side, outputs.SAMPLES, day, names) for day in days)
        .filter(pl.col("outcome").is_in([Outcome.FAILS.value, Outcome.INVALID.value]))
        .join(failed, left_on=["provider", pl.col("time").dt.truncate("1h")], right_on=["provider", "hour"], how="semi")
        .group_by("provider", "reason")
        .len()
        .sort("len", "reason", descending=[True, False])
        .group_by("provider")
        .agg(reasons=pl.struct("reason", "len"))
    )
    details = pl.concat(whole(side, outputs.LEDGER_DETAILS, day, names) for day in days)
    fined = (
        details.filter(pl.col("exact_amount") < 0)
        .group_by("provider")
        .agg(fined=as_scaled(pl.col("exact_amount").sum(), 2))
    )
    return worst.join(reasons, on="provider", how="left", maintain_order="left").join(
        fined, on="provider", how="left", maintain_order="left"
    )
