"""Sending archived messages to Kafka again: a whole period for another deployment, or what was quarantined."""

from collections.abc import Sequence

import polars as pl

from jobs import console, kafka
from jobs.disputes.replay import Scope
from jobs.gate.intake import RESENT_HEADER
from jobs.publish import Publisher
from jobs.settings import Settings
from pipeline.inputs import Inputs
from pipeline.rulebooks.rules import Rules
from schemas.errors import Refusal
from schemas.inputs import CONNECTION_METERS, CONNECTIONS, REFERENCE_TABLES, SIGNAL_TABLES
from schemas.markets import OUTCOME_TABLES
from sinks.archive.accounting import quarantine
from sinks.archive.reading import Archive


def send_period(target: Settings, scope: Scope, rules: Rules) -> str:
    """Every raw row, late ones too, with the history that sets the state at the period's start."""
    publisher, archive = Publisher(target), scope.archive
    own_topic = target.topics[SIGNAL_TABLES[0].name]
    if any(key.startswith(kafka.Admin(target).topic(SIGNAL_TABLES[0].name).id) for key in archive.state.offsets):
        raise Refusal(f"{own_topic} is the topic that this archive records", "Give another prefix to --to-topics")
    source = scope.source(rules)
    # With only some providers, their `awards` stand for what their units were assigned.
    left_out = () if scope.providers is None else (CONNECTIONS, CONNECTION_METERS, *OUTCOME_TABLES)
    reference = source.reference(scope.period).only(table for table in REFERENCE_TABLES if table not in left_out)
    publisher.rules(rules)
    publisher.reference(reference)
    publisher.signals(source.history(scope.period.start))
    days = list(scope.period.days())
    with console.progress("Days sent", len(days)) as advance:
        for day in days:
            rows = {t.name: t.conform(archive.rows(t.name, scope.view, day, scope.providers)) for t in SIGNAL_TABLES}
            publisher.signals(Inputs(rows))
            advance()
    return publisher.summary()


def send_quarantined(settings: Settings, positions: Sequence[str]) -> int:
    """The named messages, or all that have not been sent again yet, byte for byte."""
    messages = quarantine(Archive.existing(settings.archive))
    for unknown in set(positions) - set(messages["position"]):
        raise Refusal(f"{unknown} is not in quarantine", "`varledger quarantine list` shows TOPIC/PARTITION/OFFSET")
    chosen = messages.filter(pl.col("position").is_in(list(positions)) if positions else ~pl.col("resent"))
    kafka.wait_for(settings, min(settings.startup_wait_s, 15))
    sender = kafka.Sender(settings)
    for topic, payload, position in chosen.select("kafka_topic", "payload", "position").rows():
        sender.send(topic, payload or b"", headers={RESENT_HEADER: position})
    sender.flush()
    return chosen.height
