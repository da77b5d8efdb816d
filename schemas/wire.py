"""The topics, their Avro schemas and their limits."""

import json
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from importlib.resources import files
from typing import Any

import fastavro

from schemas.inputs import SETPOINTS, TELEMETRY

VERSION = 1
# Of a signal message that names its control centre or its relay. Its rows are laid out as in version 1.
LABELLED_VERSION = 2
# A whole scan of the design load is about 0.15 MB and 5,000 rows.
MAX_MESSAGE_BYTES = 4 << 20
MAX_MESSAGE_ROWS = 100_000


class Status(StrEnum):
    """How an offset of an input topic ended."""

    ACCEPTED = "accepted"
    LATE = "late"
    QUARANTINED = "quarantined"
    SKIPPED = "skipped"  # Kafka's own: a transaction marker or an aborted record.
    EXPIRED = "expired"  # Kafka deleted it before the gate could read it.


# For each signal table: the array in its message, and the Avro fields in the order of the table's unlabelled columns.
SIGNAL_FIELDS = {
    TELEMETRY.name: ("readings", ["time_us", "provider", "p_kw", "q_kvar", "u_v", "valid", "regulating", "revision"]),
    SETPOINTS.name: ("setpoints", ["time_us", "provider", "mode", "value_milli", "valid", "revision", "notified_us"]),
}
REFERENCE = "reference"
INPUTS = (TELEMETRY.name, SETPOINTS.name, REFERENCE)
ACCEPTED, RESULTS = "accepted", "results"


@dataclass(frozen=True)
class Topics:
    prefix: str = "varledger"

    def __getitem__(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def short(self, topic: str) -> str:
        return topic.removeprefix(f"{self.prefix}.")


def definition(name: str) -> Any:
    return json.loads((files("schemas") / "avro" / f"{name}.avsc").read_text(encoding="utf-8"))


@cache
def avro(name: str) -> Any:
    return fastavro.parse_schema(definition(name))
