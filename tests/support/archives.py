"""An archive filled by the gate's own screening, from messages that never went through a broker."""

from datetime import UTC, datetime

from jobs.gate.intake import Record
from jobs.gate.screening import Screen
from jobs.kafka import Topic
from jobs.messages import encode_reference, encode_signals
from pipeline.inputs import Inputs
from pipeline.period import LATEST
from schemas.inputs import SIGNAL_TABLES
from schemas.wire import REFERENCE, Topics
from sinks.archive.reading import Archive
from sinks.archive.writing import ArchiveWriter
from sinks.store import open_store


class Filler:
    def __init__(self, location):
        self.archive = Archive(open_store(str(location)))
        self.writer, self.screen = ArchiveWriter(self.archive.manifest, "test", 2), Screen(Topics(), Inputs())

    def add(self, frames, *, retract=False):
        """One batch."""
        state, records = self.writer.state, []
        offsets = dict(state.offsets)
        for table, rows in frames.items():
            name = table.name if table in SIGNAL_TABLES else REFERENCE
            for payload in (
                encode_reference(rows, table, retract=retract) if name == REFERENCE else encode_signals(rows, table)
            ):
                offset = offsets.get(f"{name}/0", 0)
                records.append(Record(Topic(Topics()[name], name, 1), 0, offset, datetime.now(UTC), payload))
                offsets[f"{name}/0"] = offset + 1
        self.writer.commit(
            self.screen.decide(records, state.closed_until, LATEST), state.model_copy(update={"offsets": offsets})
        )
        return self
