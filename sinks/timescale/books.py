"""Settling the official hours into the official ledger. The settler and `runs publish` both do it this way."""

from collections.abc import Iterable
from datetime import datetime

import polars as pl
from psycopg import sql

from pipeline import stages
from pipeline.calculation import Source
from pipeline.inputs import Inputs
from pipeline.period import Period, day_of, month_of
from pipeline.rulebooks.rules import Rules
from pipeline.settlement import cost, ledger
from pipeline.settlement.connection import INCOME_CONCEPTS
from pipeline.validation.power_factor import judge_metered_hours
from schemas.codes import DAILY_CONCEPTS, Concept, Finding, Service
from schemas.inputs import PRICES
from schemas.outputs import COST, COST_SHARES, FINDINGS, HOURS, LEDGER, LEDGER_DETAILS, STANDING
from schemas.tables import Table
from sinks.timescale import frames, summaries
from sinks.timescale.database import Connection
from sinks.timescale.frames import LIVE, all_of, during, where

# The concepts that a whole month decides. They are never taken from a run.
MONTH_CONCEPTS = [*DAILY_CONCEPTS, Concept.OPQCIN.value]
_PROVIDER_HOUR = ["provider", "hour"]


class Books:
    """Use within a transaction that holds the `SETTLING` lock. `live` is the stream's whole hours."""

    def __init__(self, connection: Connection, source: Source, rules: Rules, live: Period | None) -> None:
        self.connection, self.source, self.rules, self.live = connection, source, rules, live
        published = connection.execute("SELECT DISTINCT start_hour, end_hour FROM bi.publications")
        self._spans = [*(Period(*span) for span in published), *([live] if live else [])]

    def _known(self, period: Period) -> Period:
        """The part of it that has official hours."""
        parts = [part for span in self._spans if (part := span & period)] or [Period(period.start, period.start)]
        return Period(min(part.start for part in parts), max(part.end for part in parts))

    def settle(self, days: Iterable[datetime]) -> None:
        parts = [part for day in sorted(set(days)) if (part := self._known(day_of(day)))]
        for day in parts:
            self._settle_day(day)
        for month in sorted({self._known(month_of(day.start)) for day in parts}):
            self._settle_month(month, [day for day in parts if day & month])

    def _settle_day(self, day: Period) -> None:
        reference, in_day = self.source.reference(day), during(HOURS, day)
        live, published = where("run = {}", LIVE), where("run <> {}", LIVE)
        replayed = frames.read(self.connection, HOURS, all_of(in_day, published))
        is_metered = where("service = {}", Service.POWER_FACTOR.value)
        sampled = frames.read(self.connection, HOURS, all_of(in_day, live, sql.SQL("NOT {}").format(is_metered)))
        # An hour that was judged one way keeps that verdict until a replay, whatever the registry says later.
        metered = (
            judge_metered_hours(reference, self.rules, day)
            .filter(self.live.holds("hour") if self.live else False)
            .join(pl.concat([replayed, sampled]), on=_PROVIDER_HOUR, how="anti")
        )
        frames.replace(self.connection, HOURS, all_of(in_day, live, is_metered), metered)
        settled = stages.settle_day(pl.concat([replayed, sampled, metered]), reference, self.rules, day)
        frames.replace(self.connection, STANDING, where("day = {}", day_of(day.start).start), settled.standing)
        summaries.refresh_hours(self.connection, day)
        priced = PRICES in reference
        # A published run's amounts stand as it calculated them.
        own = settled.details.join(replayed, left_on=["provider", "period"], right_on=_PROVIDER_HOUR, how="anti")
        self._replace(LEDGER_DETAILS, day, "day", own.filter(priced), live)
        self._replace(FINDINGS, day, "day", settled.findings.filter((pl.col("code") != Finding.MISSING_PRICE) | priced))
        self._draw_lines(day, where("concept <> ALL ({})", MONTH_CONCEPTS))

    def _settle_month(self, month: Period, changed: list[Period]) -> None:
        reference = self.source.reference(month, stages.MONTH_REFERENCE)
        standings = frames.read(self.connection, STANDING, during(STANDING, month_of(month.start)))
        for day, details, findings in stages.settle_month(
            standings, self._income(month), reference, self.rules, month, month
        ):
            self._replace(FINDINGS, day, "month", findings)
            moved = self._replace(LEDGER_DETAILS, day, "month", details.filter(PRICES in reference))
            if moved:
                self._draw_lines(day, where("concept = ANY ({})", MONTH_CONCEPTS))
            if (moved or day in changed) and PRICES in reference:
                self._cost(day, reference)
                summaries.refresh_money(self.connection, day)

    def _replace(self, table: Table, day: Period, stage: str, rows: pl.DataFrame, *also: sql.Composable) -> bool:
        scope = all_of(during(table, day), where("stage = {}", stage), *also)
        return frames.replace(self.connection, table, scope, rows.with_columns(stage=pl.lit(stage)))

    def _draw_lines(self, day: Period, concepts: sql.Composable) -> None:
        scope = all_of(during(LEDGER, day), concepts)
        lines = ledger.lines(frames.read(self.connection, LEDGER_DETAILS, scope))
        frames.replace_keeping_history(self.connection, LEDGER, scope, lines, "former_ledger")

    def _income(self, month: Period) -> pl.DataFrame:
        needed = self.rules.ever("connection.capped", True) and self.rules.ever("connection.charged", True)
        scope = all_of(during(LEDGER, month), where("concept = ANY ({}) AND {}", INCOME_CONCEPTS, needed))
        return frames.read(self.connection, LEDGER, scope).group_by("unit").agg(pl.col("amount").sum())

    def _cost(self, day: Period, reference: Inputs) -> None:
        lines = frames.read(self.connection, LEDGER, during(LEDGER, day))
        waiting = frames.read(
            self.connection, LEDGER_DETAILS, all_of(during(LEDGER, day), sql.SQL("exact_amount IS NULL"))
        )
        hourly = cost.service_cost(cost.totals(lines, waiting), day)
        shares, unshared = cost.demand_shares(hourly, reference)
        frames.replace(self.connection, COST, during(COST, day), hourly)
        frames.replace(self.connection, COST_SHARES, during(COST_SHARES, day), shares)
        self._replace(FINDINGS, day, "cost", unshared)
