"""The fleet's report, and the monthly figures that the regulator asks for."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from pipeline.period import HOUR, Period, local, month_of, stamp, zone
from schemas.codes import Concept, Service, State
from sinks.decimals import currency_of, money, quantity
from sinks.pages import write_page
from sinks.pages.explanation import REASONS

_STATE, _AMOUNT = pl.col("state"), pl.col("amount")


@dataclass(frozen=True)
class Figures:
    origin: str
    rulebook: str
    period: Period
    hours: pl.DataFrame  # provider, hour, service, state, analysed, compliant, retributable, penalisable
    statement: pl.DataFrame

    def money(self, cents: int) -> str:
        return money(cents, currency_of(self.statement))

    def by_service(self, within: Period | None = None) -> list[dict[str, Any]]:
        totals = (
            self.hours.filter((within or self.period).holds("hour"))
            .group_by("service")
            .agg(
                *((_STATE == state).sum().alias(state) for state in State),
                pl.col("retributable", "penalisable").sum(),
                providers=pl.col("provider").n_unique(),
            )
        )
        return [
            row
            | {"share": f"{row['S1'] / judged:.1%}" if (judged := row["S1"] + row["S2"]) else ""}
            | {name: quantity(row[name]) for name in ("retributable", "penalisable")}
            for row in totals.sort("service").rows(named=True)
        ]


def write_fleet_report(path: Path, figures: Figures, worst: pl.DataFrame) -> None:
    concepts = [concept.value for concept in Concept if concept in set(figures.statement["concept"])]
    sums = [_AMOUNT.filter(pl.col("concept") == concept).sum().alias(concept) for concept in concepts]
    units = figures.statement.group_by("unit").agg(*sums, total=_AMOUNT.sum()).sort("total", "unit")
    write_page(
        path,
        "report.html",
        figures=figures,
        worst=[_worst_row(row, figures) for row in worst.rows(named=True)],
        concepts=concepts,
        units=[
            [unit, *(figures.money(cents) if cents else "" for cents in amounts)] for unit, *amounts in units.rows()
        ],
        totals=[figures.money(cents) for cents in units.drop("unit").sum().row(0)],
        heat=_heat_map(figures),
    )


def _worst_row(row: dict[str, Any], figures: Figures) -> dict[str, Any]:
    counts = row["reasons"] or []
    total = sum(entry["len"] for entry in counts)
    why = "; ".join(f"{REASONS[entry['reason']]} ({entry['len'] / total:.0%})" for entry in counts[:3])
    return row | {
        "why": why or "the meter was outside the power factor range" * (row["service"] == Service.POWER_FACTOR),
        "penalisable": quantity(row["penalisable"]),
        "fined": "" if row["fined"] is None else figures.money(row["fined"]),
        "first": stamp(row["first"]),
    }


def _heat_map(figures: Figures) -> dict[str, Any]:
    """A character for each provider and hour, so that a month of 5,000 providers is under 4 MB."""
    cell = (
        pl.when(_STATE == State.NA)
        .then(pl.lit("n"))
        .when(_STATE == State.S2)
        .then(pl.when(pl.col("penalisable") > 0).then(pl.lit("x")).otherwise(pl.lit("s")))
        .when(pl.col("compliant") < pl.col("analysed"))
        .then(pl.lit("p"))
        .otherwise(pl.lit("c"))
    )
    hours = figures.period.hours()
    rows = (
        figures.hours.select("provider")
        .unique()
        .join(hours, how="cross")
        .join(figures.hours.select("provider", "hour", cell=cell), on=["provider", "hour"], how="left")
        .sort("provider", "hour")
        .group_by("provider")
        .agg(pl.col("cell").fill_null(".").str.join(""), s2=pl.col("cell").is_in(["x", "s"]).sum())
        .sort("s2", "provider", descending=[True, False])
    )
    return {
        "hours": hours.select(local(pl.col("hour")).dt.to_string("%d %b %H:%M")).to_series().to_list(),
        "rows": rows.rows(),
    }


def write_regulator_report(path: Path, figures: Figures, registry: pl.DataFrame) -> None:
    """Resolution of 30 June 2026, Resuelve Quinto."""
    months = []
    for month in figures.period.months():
        name, last_hour = f"{month.start.astimezone(zone()):%Y-%m}", month.end - HOUR
        current = registry.filter(pl.col("valid_from") <= last_hour, pl.col("valid_to") > last_hour)
        plants = current.filter(
            pl.col("pps").is_not_null() | ~pl.col("provider").is_in(current["pps"].drop_nulls().implode())
        )
        provision = plants.group_by("service").agg(pl.len(), pl.col("installed_mw").sum()).sort("service")
        sums = figures.statement.filter(month=name).group_by("concept", "clause").agg(_AMOUNT.sum()).sort("concept")
        months.append(
            {
                "name": name,
                "partial": str(month) if month != month_of(month.start) else "",
                "provision": [(service, count, quantity(power)) for service, count, power in provision.rows()],
                "services": figures.by_service(month),
                "money": [(concept, clause, figures.money(cents)) for concept, clause, cents in sums.rows()],
                "totals": [
                    figures.money(sums.select(_AMOUNT.filter(part).sum()).item())
                    for part in (_AMOUNT > 0, _AMOUNT < 0, _AMOUNT != 0)
                ],
            }
        )
    write_page(path, "regulator.html", figures=figures, months=months)
