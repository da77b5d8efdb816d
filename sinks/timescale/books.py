"""Settling the official hours into the official ledger. The settler and `runs publish` both do it this way."""

from collections.abc import Iterable
from datetime import datetime

import polars as pl
from psycopg import sql

from pipeline import stages
from pipeline.calculation import Source, is_priced
from pipeline.inputs import Inputs
from pipeline.methods import method_of
from pipeline.methods.base import Month, Verdicts
from pipeline.period import Period, day_of, month_of
from pipeline.rulebooks.rules import Rules
from pipeline.settlement import cost, ledger
from schemas.codes import DAILY_CONCEPTS, UNIT_CONCEPTS, Concept, Finding
from schemas.markets import ASSIGNMENTS, AWARDS, COMMITMENTS
from schemas.outputs import COST, COST_SHARES, FIGURES, FINDINGS, HOURS, LEDGER, LEDGER_DETAILS, STANDING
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
        self.method = method_of(rules)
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
        is_metered = where("service = ANY ({})", list(self.method.unsampled_services))
        sampled = frames.read(self.connection, HOURS, all_of(in_day, live, sql.SQL("NOT {}").format(is_metered)))
        # An hour that was judged one way keeps that verdict until a replay, whatever the registry says later.
        metered = (
            self.method.judge_unsampled(reference, self.rules, day)
            .hours.filter(self.live.holds("hour") if self.live else False)
            .join(pl.concat([replayed, sampled]), on=_PROVIDER_HOUR, how="anti")
        )
        frames.replace(self.connection, HOURS, all_of(in_day, live, is_metered), metered)
        verdicts = Verdicts(pl.concat([replayed, sampled, metered]), frames.read(self.connection, FIGURES, in_day))
        settled = stages.settle_day(verdicts, reference, self.rules, day)
        frames.replace(self.connection, STANDING, where("day = {}", day_of(day.start).start), settled.standing)
        summaries.refresh_hours(self.connection, day)
        for table in (table for table in (AWARDS, ASSIGNMENTS, COMMITMENTS) if table in reference):
            if table is AWARDS or not reference.within(day)[table].is_empty():
                frames.replace(self.connection, table, during(table, day), reference.within(day)[table])
        priced, of_unit = is_priced(self.source, self.rules, day.start), pl.col("concept").is_in(UNIT_CONCEPTS)
        # A published run's amounts stand as it calculated them.
        own = settled.details.filter(~of_unit).join(
            replayed, left_on=["provider", "period"], right_on=_PROVIDER_HOUR, how="anti"
        )
        details = pl.concat([own, settled.details.filter(of_unit)]).filter(priced)
        self._replace(LEDGER_DETAILS, day, "day", details, live)
        self._replace(FINDINGS, day, "day", settled.findings.filter((pl.col("code") != Finding.MISSING_PRICE) | priced))
        self._draw_lines(day, where("concept <> ALL ({})", MONTH_CONCEPTS))

    def _settle_month(self, known: Period, changed: list[Period]) -> None:
        reference, priced = (
            self.source.reference(known, stages.MONTH_REFERENCE),
            is_priced(self.source, self.rules, known.start),
        )
        standings = frames.read(self.connection, STANDING, during(STANDING, month_of(known.start)))
        month = Month(known, standings, self._income(known), reference)
        for day, settled in self.method.settle_month(month, self.rules, known):
            self._replace(FINDINGS, day, "month", settled.findings)
            moved = self._replace(LEDGER_DETAILS, day, "month", settled.details.filter(priced))
            if moved:
                self._draw_lines(day, where("concept = ANY ({})", MONTH_CONCEPTS))
            if (moved or day in changed) and priced:
                self._cost(day, reference)
                summaries.refresh_money(self.connection, day)

    def _replace(self, table: Table, day: Period, stage: str, rows: pl.DataFrame, *also: sql.Composable) -> bool:
        scope = all_of(during(table, day), where("stage = {}", stage), *also)
        return frames.replace(self.connection, table, scope, rows.with_columns(stage=pl.lit(stage)))

    def _draw_lines(self, day: Period, concepts: sql.Composable) -> None:
        scope = all_of(during(LEDGER, day), concepts)
        lines = ledger.lines(frames.read(self.connection, LEDGER_DETAILS, scope), self.rules.currency)
        frames.replace_keeping_history(self.connection, LEDGER, scope, lines, "former_ledger")

    def _income(self, month: Period) -> pl.DataFrame:
        concepts = where("concept = ANY ({})", list(self.method.income_concepts(self.rules)))
        return frames.read(self.connection, LEDGER, all_of(during(LEDGER, month), concepts))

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
