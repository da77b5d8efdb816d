"""Three bounded jobs on the same stretch of the accepted topic: ours, a blackhole, and a plain keyed function."""

import sys
import time
from statistics import median

from pyflink.common import Types
from pyflink.datastream import KeyedProcessFunction
from pyflink.datastream.state import ValueStateDescriptor

from jobs import kafka
from jobs.bundles import Bundle
from jobs.flink import windows
from jobs.flink.environment import environment, kafka_table
from jobs.flink.job import RESULT_COLUMNS, build
from jobs.flink.worker import RESULTS_OPTIONS, prepare_jvm
from jobs.settings import load_settings
from schemas import wire
from tests.benchmarks.bench import show

settings = load_settings()
prepare_jvm(settings)
first, last = ([int(offset) for offset in argument.split(",")] for argument in sys.argv[1:3])
readings, rounds, hours = map(int, sys.argv[3:6])
admin = kafka.Admin(settings)


class LastReading(KeyedProcessFunction):
    def open(self, context):
        self.last = context.get_state(ValueStateDescriptor("last", Types.LONG()))

    def process_element(self, reading, context):
        if reading[1] > (self.last.value() or 0):
            self.last.update(reading[1])
        return []


def ours(streams, tables):
    tables.execute_sql(kafka_table(wire.RESULTS, RESULT_COLUMNS, settings, RESULTS_OPTIONS))
    build(tables, len(first))


def blackhole(streams, tables):
    tables.execute_sql("CREATE TEMPORARY TABLE nowhere WITH ('connector' = 'blackhole') LIKE accepted (EXCLUDING ALL)")
    statements = tables.create_statement_set()
    statements.add_insert("nowhere", tables.from_path("accepted").drop_columns(tables.from_path("accepted").event_time))
    statements.attach_as_datastream()


def plain(streams, tables):
    rows = tables.to_data_stream(
        tables.sql_query("SELECT provider, `time`, p_mw, q_mvar, u_kv FROM accepted WHERE kind IS NULL")
    )
    rows.key_by(lambda reading: reading[0], Types.STRING()).process(LastReading(), Types.INT()).print()


def seconds(job, ends):
    def spelled(offsets):
        return ";".join(f"partition:{number},offset:{at}" for number, at in enumerate(offsets))

    streams, tables = environment(settings, {})
    bounds = {"scan.startup.specific-offsets": spelled(first), "scan.bounded.specific-offsets": spelled(ends)}
    modes = dict.fromkeys(["scan.startup.mode", "scan.bounded.mode"], "specific-offsets")
    tables.execute_sql(
        kafka_table(wire.ACCEPTED, windows.SOURCE_COLUMNS, settings, {"format": "json", **modes, **bounds})
    )
    job(streams, tables)
    started = time.perf_counter()
    streams.execute()
    return time.perf_counter() - started


def messages(topic, starts, ends):
    consumer = kafka.consumer(settings, "benchmark", starts)
    for where in starts:
        consumer.assign([kafka.TopicPartition(*where, starts[where])])
        for _ in range(ends[where] - starts[where]):
            yield consumer.poll(30).value()


# The plain function gets a few messages of each partition, or it would take an hour.
few, accepted = [start + 5 for start in first], settings.topics[wire.ACCEPTED]
starts, ends = ({(accepted, number): at for number, at in enumerate(offsets)} for offsets in (first, few))
few_readings = sum(message.count(b'"provider"') for message in messages(accepted, starts, ends))
results = admin.topic(wire.RESULTS)
jobs = {ours: (last, readings), blackhole: (last, readings), plain: (few, few_readings)}
cold = seconds(ours, first)
# Whichever job ran first would pay for compiling the code that they all share.
first_pass = {job: seconds(job, last) for job in (ours, blackhole)}
rates, start_ups = {job: [] for job in jobs}, {}
for _ in range(rounds):
    before = admin.end_offsets([results])
    for job, (until, count) in jobs.items():
        start_ups[job] = seconds(job, first)
        rates[job].append(count / (seconds(job, until) - start_ups[job]))
bundles = [
    Bundle.from_text(message.decode()) for message in messages(results.name, before, admin.end_offsets([results]))
]
assert sum(bundle.tables["samples"].height for bundle in bundles if "samples" in bundle.tables) == 4_500 * 12 * hours
job_rate, blackhole_rate, plain_rate = (median(own) for own in rates.values())
detail = f"{job_rate:,.0f} readings/s against {blackhole_rate:,.0f}"
detail += f"; start-up {cold:.0f} s cold, {start_ups[ours]:.0f} s warm"
detail += f"; {readings / (first_pass[ours] - start_ups[ours]):,.0f} readings/s while the JVM compiles"
show("the job", 100 * job_rate / blackhole_rate, "% of a blackhole", 40, 80, detail=detail)
show(
    "the job",
    job_rate / plain_rate,
    "× a plain keyed function",
    20,
    100,
    detail=f"Against {plain_rate:,.0f} readings/s",
)
