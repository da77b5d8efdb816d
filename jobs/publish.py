"""`publish`: a folder's tables to the input topics."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import cycle

import polars as pl

from jobs import console, kafka
from jobs.messages import encode_reference, encode_signals
from jobs.settings import Settings
from jobs.validate import scratch_folder
from pipeline.ingest.consistency import check_registry
from pipeline.ingest.folder import Folder
from pipeline.ingest.source import known_from
from pipeline.inputs import Inputs
from pipeline.rulebooks.loader import to_table
from pipeline.rulebooks.rules import Rules
from pipeline.spool import Spool
from schemas import wire
from schemas.errors import Refusal
from schemas.inputs import BY_NAME, PARAMETERS, PROCEDURE_TABLES, PROVIDERS, REFERENCE_TABLES, SIGNAL_TABLES
from schemas.tables import Table

_SLICE = "10m"


class Publisher:
    def __init__(self, settings: Settings) -> None:
        kafka.wait_for(settings, min(settings.startup_wait_s, 15))
        admin = kafka.Admin(settings)
        admin.ensure(*wire.INPUTS)
        self._topics, self._sender = settings.topics, kafka.Sender(settings)
        self._partitions = {table.name: cycle(range(admin.topic(table.name).partitions)) for table in SIGNAL_TABLES}
        self.sent: Counter[str] = Counter()

    def reference(self, tables: Inputs, *, retract: bool = False) -> None:
        for name, rows in tables.frames.items():
            for message in encode_reference(rows, BY_NAME[name], retract=retract):
                self._sender.send(self._topics[wire.REFERENCE], message, partition=0)
            self.sent[name] += rows.height
        self._sender.flush()

    def rules(self, rules: Rules) -> None:
        self.reference(Inputs({PARAMETERS.name: to_table(rules)}))

    def signals(self, day: Inputs) -> None:
        """Both tables together, in event-time order."""
        for table, rows in _in_time_order(day):
            for message in encode_signals(rows, table):
                self._sender.send(self._topics[table.name], message, next(self._partitions[table.name]))
            self.sent[table.name] += rows.height
        self._sender.flush()

    def summary(self) -> str:
        return "Published " + ", ".join(f"{count:,} rows of {name}" for name, count in self.sent.items())


def _in_time_order(day: Inputs) -> Iterable[tuple[Table, pl.DataFrame]]:
    slices = [
        (start, position, table, rows)
        for position, table in enumerate(reversed(SIGNAL_TABLES))
        for (start,), rows in day[table]
        .sort(known_from(table), maintain_order=True)
        .with_columns(_slice=known_from(table).dt.truncate(_SLICE if day[table].height > 50_000 else "1d"))
        .partition_by("_slice", as_dict=True)
        .items()
    ]
    return [(table, rows) for _, _, table, rows in sorted(slices, key=lambda entry: entry[:2])]


def publish(folder: Folder, settings: Settings, rules: Rules | None = None, *, retract: bool = False) -> str:
    """Every file is checked before anything is sent."""
    path = folder.path
    if not folder.files:
        raise Refusal("it holds no table", "Name the files as docs/inputs.md does, such as telemetry.csv", str(path))
    if retract and any(table in folder for table in SIGNAL_TABLES):
        raise Refusal("a reading or a setpoint cannot be retracted", "Send it with a higher revision", str(path))
    reference = folder.reference((*REFERENCE_TABLES, *PROCEDURE_TABLES))
    if PROVIDERS in folder and not retract:
        check_registry(reference, complete=False)
    with scratch_folder() as scratch:
        spool = Spool(scratch)
        for table in SIGNAL_TABLES:
            for batch in folder.batches(table):
                spool.add(table.name, table.conform(batch), known_from(table))
        publisher = Publisher(settings)
        if rules:
            publisher.rules(rules)
        publisher.reference(reference, retract=retract)
        for day in _days(spool):
            publisher.signals(day)
    return publisher.summary()


def _days(spool: Spool) -> Iterator[Inputs]:
    days = sorted({day for table in SIGNAL_TABLES for day in spool.days(table.name)})
    with console.progress("Days published", len(days)) as advance:
        for day in days:
            yield Inputs({table.name: table.stack(*spool.read(table.name, day)) for table in SIGNAL_TABLES})
            advance()
