"""Which checkpoint Flink restores, or where it starts when its state must be rebuilt."""

import json
from contextlib import suppress
from pathlib import Path

from jobs import kafka
from jobs.run.channel import Order
from jobs.settings import Settings
from schemas import wire
from schemas.errors import Refusal
from sinks.store import LocalStore, open_store
from sinks.timescale import live
from sinks.timescale.database import Connection

# Part of the checkpoints' folder. Raise it when the job's SQL or state changes: old state is then rebuilt.
STATE_VERSION = 3
_START = "start.json"


class Recovery:
    """A checkpoint is only good with the database and the two internal topics that it was taken with."""

    def __init__(self, settings: Settings, order: Order, connection: Connection) -> None:
        self._admin, self._connection = kafka.Admin(settings), connection
        self._admin.ensure(wire.ACCEPTED, wire.RESULTS, shards=order.shards)
        self._accepted, self._results = self._admin.topic(wire.ACCEPTED), self._admin.topic(wire.RESULTS)
        if self._accepted.partitions != order.shards:
            problem = f"{self._accepted.name} has {self._accepted.partitions} partitions, and needs {order.shards}"
            raise Refusal(problem, "Delete it, and `run` makes a new one")
        self._store = open_store(f"{settings.checkpoints.rstrip('/')}/{order.deployment}")
        database = live.deployment(connection).database_id
        self._folder = f"v{STATE_VERSION}-{database[:12]}-{self._accepted.id[:12]}-{self._results.id[:12]}"
        self._order = order.model_copy(update={"checkpoints": self._uri(self._folder)})

    def _uri(self, key: str) -> str:
        url = self._store.url(key)
        return f"file://{url}" if isinstance(self._store, LocalStore) else url

    def restore(self) -> Order | None:
        """From the newest checkpoint or savepoint, if there is one. The older ones are removed."""
        files = self._store.list(self._folder)
        complete = sorted((written, key) for key, written in files.items() if key.endswith("/_metadata"))
        try:
            offsets = json.loads(self._store.read(f"{self._folder}/{_START}"))
        except (FileNotFoundError, ValueError):
            return None
        if not complete:
            return None
        newest = complete[-1][1].removesuffix("/_metadata")
        for _, key in complete[:-1]:
            self._discard(key.removesuffix("/_metadata"))
        return self._order.model_copy(update={"restore": self._uri(newest), "offsets": offsets})

    def rebuild(self) -> Order:
        """With the gate and the writer stopped: both internal topics are taken up from their ends."""
        self._discard("")
        ends = self._admin.end_offsets([self._accepted, self._results])
        results = {number: ends[self._results.name, number] for number in range(self._results.partitions)}
        live.save_offsets(self._connection, self._results.id, results)
        offsets = [ends[self._accepted.name, number] for number in range(self._accepted.partitions)]
        self._store.create(f"{self._folder}/{_START}", json.dumps(offsets).encode())
        return self._order.model_copy(update={"offsets": offsets})

    def _discard(self, folder: str) -> None:
        for key in self._store.list(folder):
            self._store.delete(key)
        if isinstance(self._store, LocalStore):
            for empty in sorted(Path(self._store.url(folder)).glob("**/"), reverse=True):
                with suppress(OSError):
                    empty.rmdir()
