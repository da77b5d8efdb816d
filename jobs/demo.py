"""`demo`: a simulated day through Kafka, Flink and the database, on a stack of its own."""

import shlex
import shutil
import sys
import time
from datetime import date
from pathlib import Path

from jobs import console
from jobs.export import export
from jobs.publish import publish
from jobs.run.supervisor import run
from jobs.settings import private_folder
from jobs.simulate.faults import MISBEHAVIOUR
from jobs.simulate.fleet import Fleet
from jobs.simulate.folder import simulate
from jobs.stack import postgres
from jobs.stack.local import DEMO, Stack
from jobs.stack.postgres_binaries import find_binaries
from jobs.summary import print_table
from pipeline.ingest.folder import Folder
from pipeline.period import day_of, midnight, stamp
from schemas.errors import Refusal
from sinks.table_files import Format
from sinks.timescale.database import BI_ROLE, connect, value

_DAY = day_of(midnight(date(2026, 9, 15)))
_SEED = 1
_QUERY = (
    "SELECT provider, count(*) AS s2_hours, sum(pen_gen_mandatory_mvarh + pen_abs_mandatory_mvarh) AS mvarh "
    "FROM bi.hours WHERE state = 'S2' GROUP BY 1 ORDER BY 3 DESC LIMIT 6"
)


def demo(home: Path, providers: int) -> None:
    started, stack = time.monotonic(), Stack(private_folder(home) / DEMO)
    if stack.home.exists() and any(stack.home.iterdir()) and not (stack.home / "stack.lock").exists():
        raise Refusal("this folder is not the demo's", "Move it, or set another VARLEDGER_HOME", str(stack.home))
    stack.down()
    shutil.rmtree(stack.home, ignore_errors=True)

    def step(number: int, doing: str) -> None:
        console.err.print(f"[{number}/4] {doing} ({time.monotonic() - started:.0f} s)", style="bold")

    fleet = Fleet(providers, _SEED, MISBEHAVIOUR)
    try:
        step(1, "Starting Kafka and the database on loopback")
        settings = stack.up().model_copy(update={"log_format": "text"})
        step(2, f"Simulating a day of {providers} plants, with a reading every 4 seconds")
        simulate(stack.home / "in", fleet, _DAY, _SEED, Format.PARQUET)
        step(3, "Publishing it to Kafka")
        console.say(publish(Folder(stack.home / "in"), settings))
        step(4, "Running the gate, Flink, the writer and the settler; Flink takes about 20 s to start")
        if not run(settings, None, _DAY.start, _DAY.end):
            raise Refusal("the demo was stopped", "Run it again")
        export(settings, stack.home / "out", None, None, None, Format.CSV)
        _show_worst(stack, fleet)
    except BaseException:
        stack.down()
        raise
    stack.stop_kafka()
    console.say(f"The demo took {time.monotonic() - started:.0f} s")


def _show_worst(stack: Stack, fleet: Fleet) -> None:
    faults, record = {fleet.names[plant]: fault.value for plant, fault in fleet.faults.items()}, stack.record
    with connect(stack.environment()["VARLEDGER_BI_URL"]) as connection:
        worst = connection.execute(_QUERY).fetchall()
        provider = worst[0][0] if worst else fleet.names[0]
        hour = value(connection, "SELECT hour FROM bi.hours WHERE provider = %s ORDER BY state DESC, hour", provider)
    rows = [[name, faults.get(name, ""), str(hours), str(energy)] for name, hours, energy in worst]
    print_table("\nThe plants with S2 hours", ["provider", "simulated fault", "S2 hours", "penalisable Mvarh"], rows, 2)
    url = postgres.url(record.database_port, BI_ROLE)
    psql = "psql" if shutil.which("psql") else str(find_binaries(record.timescale).folder / "psql")
    command = "varledger" if shutil.which("varledger") else shlex.quote(sys.argv[0])
    console.out.print(
        f"{'TimescaleDB' if record.timescale else 'PostgreSQL'} is still running, at {url}\n"
        f"Query it as a BI tool would:\n"
        f'  PGPASSFILE={shlex.quote(str(stack.passfile))} {psql} {url} -c "{_QUERY}"\n'
        f"See why an hour was lost:\n"
        f"  VARLEDGER_HOME={shlex.quote(str(stack.home))} {command} explain {provider} {stamp(hour)}\n"
        f"Stop it:\n  {command} stack down"
    )
