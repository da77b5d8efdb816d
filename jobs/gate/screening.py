"""Deciding each message: accepted, late or quarantined."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import polars as pl

from jobs.gate.bulk_decode import decode_all
from jobs.gate.clock import WINDOW
from jobs.gate.intake import Record
from jobs.messages import body_of, decode_reference, signal_frame, signal_records, split_labels
from pipeline.ingest.consistency import check_registry
from pipeline.ingest.limits import Fault, faults
from pipeline.ingest.source import known_from
from pipeline.inputs import Inputs
from pipeline.methods import method_of
from pipeline.period import EARLIEST
from pipeline.rulebooks.loader import from_table
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import trail
from schemas.archive import MESSAGE_SCHEMA, MESSAGES, POSITION
from schemas.codes import Service
from schemas.errors import Refusal
from schemas.inputs import BY_NAME, PARAMETERS, PROVIDERS, REGISTRY_TABLES, SIGNAL_TABLES, TELEMETRY
from schemas.tables import UTC_TIME, Table
from schemas.wire import Status, Topics

_DICTS_AT_ONCE = 50_000
_LONGEST_NOTICE = timedelta(days=31)


@dataclass
class _Verdict:
    rows: int = 0
    late_rows: int = 0
    reason: str | None = None


def check_live_rules(rules: Rules) -> None:
    if not method_of(rules).sampled_services:
        raise Refusal(
            f"{rules.rulebook} has no samples for the stream to take", "Use `validate` or `replay`", "--rules"
        )
    if trail(rules):
        raise Refusal("the stream keeps one reading for each sample", "Try it with `replay` or `validate`", "study.*")
    if rules.step % WINDOW:
        problem = f"the stream samples every 5 minutes or a multiple, not {rules.samples_per_hour} times an hour"
        raise Refusal(problem, "Try it with `replay` or `validate`", "sampling.samples_per_hour")


class Screen:
    """It keeps the registry, because a change is only accepted if the whole stays consistent."""

    def __init__(self, topics: Topics, registry: Inputs) -> None:
        self._topics, self._registry = topics, registry

    def decide(self, records: list[Record], closed_until: datetime | None, latest: datetime) -> dict[str, pl.DataFrame]:
        """The archive's tables for these records. No reading may be stamped after `latest`."""
        verdicts = [_Verdict() for _ in records]
        pieces: dict[str, list[pl.DataFrame]] = defaultdict(list)
        signals: dict[str, list[int]] = defaultdict(list)
        for number, record in enumerate(records):
            if record.gap:
                continue
            if (name := self._topics.short(record.topic.name)) in BY_NAME:
                signals[name].append(number)
                continue
            try:
                table, rows = self._reference(record)
            except Refusal as refusal:
                verdicts[number].reason = str(refusal)
            else:
                pieces[table.name].append(rows.with_columns(_record=pl.lit(number, pl.Int64), late=False))
                verdicts[number].rows = rows.height
        for table in SIGNAL_TABLES:
            if numbers := signals[table.name]:
                rows = self._checked(_decode(table, records, numbers, verdicts), table, latest, verdicts)
                pieces[table.name].append(_with_lateness(rows, table, closed_until, verdicts))
        messages = _messages(records, verdicts)
        tables = {name: _with_provenance(pl.concat(rows), messages, closed_until) for name, rows in pieces.items()}
        return {MESSAGES: messages, **tables}

    def _reference(self, record: Record) -> tuple[Table, pl.DataFrame]:
        table, placed, retract = decode_reference(record.payload)
        rows = table.conform(placed)
        if table is PARAMETERS and not retract:
            check_live_rules(from_table(rows))
        if table in REGISTRY_TABLES:
            kept = self._registry[table].join(rows, on=table.subject or table.key, how="anti")
            changed = self._registry | Inputs({table.name: kept if retract else pl.concat([kept, rows])})
            check_registry(changed)
            self._registry = changed
        return table, rows.with_columns(retracted=retract)

    def _checked(self, rows: pl.DataFrame, table: Table, latest: datetime, verdicts: list[_Verdict]) -> pl.DataFrame:
        """A bad row is left out and its message quarantined. The other providers in the scan are not made to suffer."""
        checks = [*faults(table), self._from_the_future(table, latest)]
        broken = rows.select(pl.any_horizontal(check.broken.fill_null(False) for check in checks)).to_series()
        if not broken.any():
            return rows
        first_fault = pl.coalesce(pl.when(check.broken).then(position) for position, check in enumerate(checks))
        refused = (
            rows.with_columns(_row=pl.int_range(1, pl.len() + 1).over("_record"))
            .filter(broken)
            .with_columns(_fault=first_fault)
            .group_by("_record")
            .agg(pl.col("_row", "_fault", "provider").first(), pl.len())
        )
        for number, row, position, provider, count in refused.rows():
            fault = checks[position]
            others = f", and {count - 1} more rows are refused" if count > 1 else ""
            place = f"row {row} ({provider[:60]!r}), column {fault.column}"
            verdicts[number].reason = str(Refusal(f"the value {fault.problem}{others}", fault.remedy, place))
        return rows.filter(~broken)

    def _from_the_future(self, table: Table, latest: datetime) -> Fault:
        ahead = known_from(table) > latest
        if table is not TELEMETRY:
            # A fixed setpoint is sent before it binds.
            fixed = self._registry[PROVIDERS].filter(pl.col("service") == Service.FIXED_SETPOINT)
            is_fixed = pl.col("provider").is_in(fixed.select(pl.coalesce("pps", "provider")).to_series().implode())
            ahead = (ahead & ~is_fixed) | (pl.col("time") > latest + _LONGEST_NOTICE)
        return Fault("time", ahead, "is in the future", "Correct the sender's clock")


def _decode(table: Table, records: list[Record], numbers: list[int], verdicts: list[_Verdict]) -> pl.DataFrame:
    bodies, labels = {}, []
    for number in numbers:
        try:
            own, bodies[number] = split_labels(table, body_of(records[number].payload))
            labels.append(own)
        except Refusal as refusal:
            verdicts[number].reason = str(refusal)
    rows, counts = decode_all(table, list(bodies.values())) or _decode_each(table, bodies, verdicts)
    message = np.repeat(np.arange(len(bodies)), counts)
    if any(any(value is not None for value in own.values()) for own in labels):
        rows = rows.with_columns(pl.DataFrame(labels, dict.fromkeys(labels[0], pl.String))[message])
    return rows.with_columns(_record=pl.Series(np.array(list(bodies), np.int64)[message]))


def _decode_each(table: Table, bodies: dict[int, bytes], verdicts: list[_Verdict]) -> tuple[pl.DataFrame, list[int]]:
    frames, counts = [table.empty()], []
    decoded: list[dict[str, Any]] = []
    for number, body in bodies.items():
        before = len(decoded)
        try:
            decoded += signal_records(table, body)
        except Refusal as refusal:
            verdicts[number].reason = str(refusal)
        counts.append(len(decoded) - before)
        if len(decoded) > _DICTS_AT_ONCE:
            frames.append(signal_frame(table, decoded))
            decoded = []
    return pl.concat([*frames, signal_frame(table, decoded)]), counts


def _with_lateness(
    rows: pl.DataFrame, table: Table, closed_until: datetime | None, verdicts: list[_Verdict]
) -> pl.DataFrame:
    rows = rows.with_columns(late=known_from(table) <= (closed_until or EARLIEST) - WINDOW, retracted=False)
    for number, count, late in rows.group_by("_record").agg(pl.len(), pl.col("late").sum()).rows():
        verdicts[number].rows, verdicts[number].late_rows = count, late
    return rows


def _messages(records: list[Record], verdicts: list[_Verdict]) -> pl.DataFrame:
    rows = [
        (
            *(record.topic.name, record.partition, record.offset, record.arrival, record.topic.id, record.offsets),
            record.gap
            or (Status.QUARANTINED if verdict.reason else Status.LATE if verdict.late_rows else Status.ACCEPTED),
            *(verdict.rows, verdict.late_rows, verdict.reason and verdict.reason.replace("\0", "")),
            record.payload if verdict.reason else None,
            record.resent_from,
            None,
        )
        for record, verdict in zip(records, verdicts, strict=True)
    ]
    return pl.DataFrame(rows, schema=MESSAGE_SCHEMA, orient="row")


def _with_provenance(rows: pl.DataFrame, messages: pl.DataFrame, closed_until: datetime | None) -> pl.DataFrame:
    positions = messages.select(POSITION.names())[rows["_record"]]
    return rows.drop("_record").hstack(positions).with_columns(closed_until=pl.lit(closed_until, UTC_TIME))
