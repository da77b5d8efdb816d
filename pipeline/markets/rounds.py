"""Clearing every session in turn. Each takes the offers, schedules and limits as the earlier ones left them."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from os import cpu_count
from typing import Any

import polars as pl

from pipeline.exact import MILLION, THOUSAND
from pipeline.inputs import Inputs
from pipeline.markets.breakdown import MINUTES
from pipeline.markets.clearing import Answer, Clearing, Problem, worth_trying
from pipeline.markets.competition import by_zone, competition
from pipeline.markets.offers import CONDITIONAL, OFFER, screen
from pipeline.markets.sessions import Session, sessions
from pipeline.markets.solver import Effort
from pipeline.markets.thermal import ThermalUnit
from pipeline.period import stamp
from pipeline.rulebooks.rules import Rules
from schemas import markets
from schemas.inputs import PROVIDERS
from schemas.markets import ASSIGNMENTS, COMMITMENTS, COMPETITION, COVERAGE, MARKET, REJECTIONS
from schemas.tables import UTC_TIME, Table

_LOTS, _MVAR = pl.col("lots"), pl.col("mvar")
_BLOCK, _LIMIT = [*OFFER, "block"], ["hour", "unit", "direction"]


@dataclass(frozen=True)
class Cleared:
    tables: Mapping[Table, pl.DataFrame]
    unregistered: list[str]

    def warnings(self) -> Iterator[str]:
        rejected, short = self.tables[REJECTIONS], self.tables[COVERAGE].filter(pl.col("uncovered_mvar") > 0)
        for row in rejected.head(5).rows(named=True):
            yield f"the offer of {row['unit']} for {_named(row)} is rejected: {row['reason']}"
        if rejected.height > 5:
            yield f"{rejected.height - 5} more offers are rejected"
        for row in short.head(5).rows(named=True):
            uncovered, required = row["uncovered_mvar"] / THOUSAND, row["required_mvar"] / THOUSAND
            yield f"{uncovered:g} of {required:g} Mvar are uncovered in {_named(row)}"
        if short.height > 5:
            yield f"{short.height - 5} more requirements are not wholly covered"
        if self.unregistered:
            names = ", ".join(self.unregistered)[:200]
            yield f"these units offer and are not in providers, so their plants are not checked: {names}"


def _named(market: Mapping[str, Any]) -> str:
    return f"{market['zone']} {market['direction']} at {stamp(market['hour'])}"


def clear(inputs: Inputs, rules: Rules, effort: Effort = Effort()) -> Cleared:  # noqa: B008
    blocks, rejections = screen(inputs, rules)
    rounds = _Rounds(blocks, inputs, rules, effort)
    for session in list(sessions(inputs, rules)):
        rounds.clear(session)
    tables = {table: table.stack(*rows).sort(table.key) for table, rows in rounds.results.items()}
    strangers = blocks.join(inputs[PROVIDERS], on="unit", how="anti")["unit"].unique().sort()
    return Cleared(
        tables | {COMPETITION: by_zone(tables[COMPETITION]), REJECTIONS: rejections},
        strangers.to_list() if PROVIDERS in inputs else [],
    )


def check(inputs: Inputs, rules: Rules) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rejections, and the competition for each requirement among all the offers open to its session."""
    blocks, rejections = screen(inputs, rules)
    tested = (competition(one.requirements, one.open_to(blocks), inputs, rules) for one in sessions(inputs, rules))
    return rejections, by_zone(COMPETITION.stack(*tested).sort(COMPETITION.key))


class _Rounds:
    def __init__(self, blocks: pl.DataFrame, inputs: Inputs, rules: Rules, effort: Effort) -> None:
        self._blocks, self._inputs, self._rules, self._effort = blocks, inputs, rules, effort
        self._schedule = markets.SCHEDULES.conform(inputs[markets.SCHEDULES])
        self._limits = markets.REACTIVE_LIMITS.conform(inputs[markets.REACTIVE_LIMITS])
        self.results: dict[Table, list[pl.DataFrame]] = {
            t: [] for t in (ASSIGNMENTS, COMMITMENTS, COVERAGE, COMPETITION)
        }

    def clear(self, session: Session) -> None:
        terms, offered = self._rules.at(session.first_hour, "market."), session.open_to(self._blocks).filter(_MVAR > 0)
        lot = terms["lot_mvar"]
        unsaid = _MVAR if terms["priority_by_default"] else 0
        required = session.requirements.with_columns(pl.col("priority_mvar").fill_null(unsaid)).with_columns(
            lots=-(-_MVAR // lot), priority_lots=-(-pl.col("priority_mvar") // lot)
        )
        thermal = self._thermal_units(session, terms) if terms["euro_terms"] else {}
        blocks = worth_trying(self._in_lots(offered, session, terms, list(thermal)), required, MARKET)
        price = self._rules.at(session.first_hour, "prices.").get("realtime_producing", 0) / MILLION
        limits = {tuple(key): mvar // lot for *key, mvar in self._limits.select(*_LIMIT, "mvar").rows()}
        problems = []
        for zones in _tied_zones(blocks):
            own = blocks.filter(pl.col("zone").is_in(zones))
            raised = {name: thermal[name] for name in own.filter("raises")["unit"].unique().sort()}
            problems.append(Problem(required.filter(pl.col("zone").is_in(zones)), own, raised, limits, terms, price))
        with ThreadPoolExecutor(cpu_count()) as pool:
            answers = list(pool.map(lambda problem: Clearing(problem).solve(self._effort), problems))
        self.results[COMPETITION].append(competition(session.requirements, offered, self._inputs, self._rules))
        self._record(session, required, blocks.clear().with_columns(assigned=pl.lit(0, pl.Int64)), answers, lot)

    def _in_lots(
        self, offered: pl.DataFrame, session: Session, terms: Mapping[str, Any], thermal: list[str]
    ) -> pl.DataFrame:
        of_a_lot = terms["lot_mvar"] / THOUSAND * (MINUTES - session.minute()) / MINUTES
        whole_offer = ["unit", "zone", "direction"]
        ties = ["submitted", "unit", "block"] if terms["ties"] == "time" else ["unit", "block"]
        special = pl.any_horizontal(
            "raises", "limited", "indivisible", "conditional", pl.col("block_eur").fill_null(0) > 0
        )
        return (
            offered.join(self._schedule.rename({"mode": "scheduled"}), on=["hour", "unit"], how="left")
            .join(self._limits.select(*_LIMIT, limited=True), on=_LIMIT, how="left")
            .with_columns(pl.col("min_income_eur", "min_income_eur_mvar").fill_null(0).max().over(whole_offer))
            .with_columns(
                pl.col("limited").fill_null(False),
                lots=_MVAR // terms["lot_mvar"],
                lot_eur=pl.col("price_eur_mvar").cast(pl.Float64) * of_a_lot,
                lot_income_eur=pl.col("min_income_eur_mvar").cast(pl.Float64) * of_a_lot,
                conditional=CONDITIONAL,
                raises=pl.col("unit").is_in(pl.Series(thermal, dtype=pl.String).implode())
                & (pl.col("mode") > pl.col("scheduled").fill_null(0)),
            )
            .filter(_LOTS > 0)
            .sort(*MARKET, *ties)
            .with_columns(plain=~special, rank=pl.int_range(1, pl.len() + 1).over(MARKET))
        )

    def _thermal_units(self, session: Session, terms: Mapping[str, Any]) -> dict[str, ThermalUnit]:
        asked = self._inputs[markets.THERMAL_TERMS].drop_nulls("term_eur")
        return {
            name: ThermalUnit(
                name,
                {row["mode"]: row for row in modes.iter_rows(named=True)},
                dict(self._schedule.filter(unit=name).select("hour", "mode").rows()),
                {
                    (hour, mode): term
                    for hour, mode, term in asked.filter(unit=name).select("hour", "mode", "term_eur").rows()
                },
                terms["min_consecutive_hours"],
                self._rules.at(session.first_hour, "starts.")["hot_within_h"],
                session.has_notice,
            )
            for (name,), modes in self._inputs[markets.THERMAL_UNITS].group_by("unit")
        }

    def _record(
        self, session: Session, required: pl.DataFrame, none: pl.DataFrame, answers: list[Answer], lot: int
    ) -> None:
        named = pl.lit(session.name).alias("session")
        blocks = pl.concat([none, *(answer.blocks for answer in answers)]).filter(pl.col("assigned") > 0)
        assigned = blocks.with_columns(named, mvar=pl.col("assigned") * lot, minute=session.minute())
        rows = [row | {"session": session.name} for answer in answers for row in answer.commitments]
        committed = pl.DataFrame(rows, schema=COMMITMENTS.schema)
        surfaced = pl.DataFrame(
            [row for answer in answers for row in answer.surfaced],
            {"hour": UTC_TIME, **dict.fromkeys(["zone", "direction", "group"], pl.String), "lots": pl.Int64},
            orient="row",
        )
        gaps = {
            zone: round(answer.gap * 100 * THOUSAND) for answer in answers for zone in answer.blocks["zone"].unique()
        }
        self.results[ASSIGNMENTS].append(assigned)
        self.results[COMMITMENTS].append(committed)
        self.results[COVERAGE].append(_coverage(required, assigned, surfaced.with_columns(mvar=_LOTS * lot), gaps))
        self._use_up(assigned, committed)

    def _use_up(self, assigned: pl.DataFrame, committed: pl.DataFrame) -> None:
        """§7.3: what is left of a block stays on offer, and its term has been paid."""
        used = pl.col("used")
        self._blocks = (
            self._blocks.join(assigned.select(*_BLOCK, used="mvar"), on=_BLOCK, how="left", nulls_equal=True)
            .with_columns(mvar=_MVAR - used.fill_null(0), block_eur=pl.when(used.is_null()).then("block_eur"))
            .drop("used")
        )
        self._limits = (
            self._limits.join(assigned.group_by(_LIMIT).agg(used=_MVAR.sum()), on=_LIMIT, how="left")
            .with_columns(mvar=_MVAR - used.fill_null(0))
            .drop("used")
        )
        self._schedule = markets.SCHEDULES.stack(self._schedule, committed).group_by("hour", "unit").max()


def _tied_zones(blocks: pl.DataFrame) -> list[list[str]]:
    """Zones are cleared together where a limited unit offers in both, and nothing else can tie them."""
    groups = [{zone} for zone in blocks["zone"].unique()]
    for zones in blocks.filter("limited").group_by("unit").agg(pl.col("zone").unique())["zone"]:
        tied = set().union(*(group for group in groups if group & set(zones)))
        groups = [tied, *(group for group in groups if not group & tied)]
    return sorted(map(sorted, groups))


def _coverage(
    required: pl.DataFrame, assigned: pl.DataFrame, surfaced: pl.DataFrame, gaps: dict[str, int]
) -> pl.DataFrame:
    given = pl.concat(
        rows.select(*MARKET, "group", "mvar", by_start=flag) for rows, flag in ((assigned, False), (surfaced, True))
    )
    sums = given.group_by(MARKET).agg(
        assigned_mvar=_MVAR.filter(~pl.col("by_start")).sum(),
        surfaced_mvar=_MVAR.filter("by_start").sum(),
        group_a_mvar=_MVAR.filter(group="A").sum(),
    )
    return (
        required.join(sums, on=MARKET, how="left")
        .with_columns(pl.col(sums.drop(MARKET).columns).fill_null(0))
        .with_columns(
            required_mvar=_MVAR,
            uncovered_mvar=(_MVAR - pl.col("assigned_mvar") - pl.col("surfaced_mvar")).clip(0),
            gap_percent=pl.col("zone").replace_strict(gaps, default=0, return_dtype=pl.Int64),
        )
    )
