"""`make benchmark`: each figure beside its baseline, in one run. Name rows to run only those."""

import os
import platform
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import jobs  # noqa: F401  Before Polars, as in the command: it sets up the allocator.
from tests.benchmarks import database, files, market, stream
from tests.benchmarks.bench import Bench

ROWS = {
    "validate": files.against_duckdb,
    "scaling": files.scaling,
    "replay": files.replay,
    "gate": stream.gate,
    "flink": stream.flink,
    "catch-up": stream.catch_up,
    "latency": stream.latency,
    "week": stream.week,
    "writer": database.writer,
    "dashboards": database.dashboards,
    "market": market.clearing,
}

if unknown := set(sys.argv[1:]) - ROWS.keys():
    sys.exit(f"there is no row {unknown.pop()}; there are {', '.join(ROWS)}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
with TemporaryDirectory(prefix="varledger-benchmark-") as scratch:
    bench = Bench(Path(scratch), Path(os.environ.get("BENCHMARK_DATA", scratch)), int(os.environ.get("ROUNDS", 2)))
    try:
        for name in sys.argv[1:] or ROWS:
            print(f"\n{name}", flush=True)
            ROWS[name](bench)
    finally:
        bench.close()
