"""The job's graph, from a table `accepted` to a table `results`."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from pyflink.common import Row, Types
from pyflink.datastream import KeyedProcessFunction, RuntimeContext
from pyflink.datastream.state import ListStateDescriptor, ValueStateDescriptor
from pyflink.table import StreamTableEnvironment, Table

from jobs.bundles import Bundle
from jobs.flink import windows
from jobs.flink.shard import judge_tick, signals_of
from pipeline.period import EPOCH

# Bundles cross between Python and the JVM as text: in thread mode, bytes are converted one by one.
RESULT_COLUMNS = "shard INT, bundle STRING"


class JudgeShards(KeyedProcessFunction):  # type: ignore[misc]
    """Keeps a shard's windows until a tick asks for them. Live that is every window; catching up, an hour or a day."""

    def __init__(self, shards: int) -> None:
        self.shards = shards

    def open(self, context: RuntimeContext) -> None:
        self.state = context.get_state(ValueStateDescriptor("history", Types.STRING()))
        self.judged_until = context.get_state(ValueStateDescriptor("judged_until", Types.LONG()))
        self.waiting = {
            name: context.get_list_state(ListStateDescriptor(name, Types.STRING())) for name in ("readings", "signals")
        }

    def process_element(self, window: Row, context: Any) -> Iterator[Row]:
        shard, minute, *lines, ticks = window
        if minute < (self.judged_until.value() or 0):
            return  # A gate that starts again repeats itself.
        for waiting, text in zip(self.waiting.values(), lines, strict=True):
            if text:
                waiting.add(text)
        if not ticks:
            return
        # Of a repeated tick, the one that reaches furthest back, which has a seed if any does.
        tick = min(
            map(Bundle.from_text, sorted(ticks.split("\n"))), key=lambda one: (not one.signals.frames, one.period)
        )
        new = signals_of(*("\n".join(waiting.get() or ()) for waiting in self.waiting.values()))
        stored = self.state.value()
        state, results = judge_tick(Bundle.from_text(stored) if stored else None, tick, new, self.shards)
        self.state.update(state.to_text())
        self.judged_until.update((state.period.end - EPOCH) // timedelta(minutes=1))
        for waiting in self.waiting.values():
            waiting.clear()
        for result in results:
            yield Row(shard, result.to_text())


def shard_windows(tables: StreamTableEnvironment) -> Table:
    for name, query in (
        ("readings", windows.READINGS),
        ("last_readings", windows.LAST_READINGS),
        ("lines", windows.LINES),
    ):
        tables.execute_sql(f"CREATE TEMPORARY VIEW `{name}` AS {query}")
    return tables.sql_query(windows.SHARD_WINDOWS)


def build(tables: StreamTableEnvironment, shards: int) -> None:
    """Adds the job to the tables' environment."""
    result_type = Types.ROW_NAMED(["shard", "bundle"], [Types.INT(), Types.STRING()])
    results = (
        tables.to_data_stream(shard_windows(tables))
        .key_by(lambda window: window[0], key_type=Types.INT())
        .process(JudgeShards(shards), output_type=result_type)
        .name("judge")
        .uid("judge")
    )
    statements = tables.create_statement_set()
    statements.add_insert("results", tables.from_data_stream(results))
    statements.attach_as_datastream()
