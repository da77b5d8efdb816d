"""Small seeded fleets that live on the rules' edges: gaps, revisions, conflicts, OFF rows and notices."""

import random
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from pipeline.calculation import Context, calculate
from pipeline.ingest.folder import Folder
from pipeline.ingest.source import FolderSource
from pipeline.period import HOUR, Period
from pipeline.rulebooks.rules import Rules
from pipeline.spool import Spool
from schemas import inputs
from sinks.results import Results
from sinks.table_files import write_table

# Madrid's midnight falls inside it, so that one day hands over to the next.
START = datetime(2026, 9, 15, 19, tzinfo=UTC)
PERIOD = Period(START, START + 6 * HOUR)
_PLANTS = [
    ("A", "U1", "realtime", "ted749", None),
    ("B", "U1", "realtime", "rd413", None),
    ("C", "U2", "realtime", "synchronous", None),
    ("D", "U2", "fixed-setpoint", "ted749", None),
    ("E", "U2", "basic-voltage", "synchronous", None),
    ("F", "U3", "realtime", "ted749", "NODE"),
    ("G", "U1", "realtime", "demand", "NODE"),
    ("H", "U3", "power-factor", "ted749", None),
]


def rough_fleet(seed, period=PERIOD):
    """Frames by table."""
    dice = random.Random(seed)
    providers = [
        {"provider": name, "unit": unit, "service": service, "capability": capability, "pps": node}
        | {"p_max_mw": dice.choice([100_000, 49_900, 123_457]), "p_min_mw": 20_000, "u_nominal_kv": 400_000}
        for name, unit, service, capability, node in _PLANTS
    ]
    telemetry, setpoints = [], []
    for name in ("A", "B", "C", "D", "E", "NODE"):
        _signals(dice, name, period, telemetry, setpoints)
    hours = list(period.hours()["hour"])
    rows = {
        inputs.PROVIDERS: providers,
        inputs.TELEMETRY: telemetry,
        inputs.SETPOINTS: setpoints,
        inputs.APPLICATION: [{"time": period.start + n * 37 * timedelta(minutes=1), "running": n == 4} for n in (3, 4)],
        inputs.ADDITIONAL: [
            {"hour": hour, "provider": name, "gen_mvar": dice.randrange(9_000), "abs_mvar": dice.randrange(9_000)}
            for hour in hours
            for name in dice.sample("ABFG", 2)
        ],
        inputs.METERS: [
            {
                "hour": hour,
                "provider": name,
                "p_mwh": dice.randint(-9_000, 40_000),
                "q_mvarh": dice.randint(-20_000, 20_000),
            }
            for hour in hours
            for name in "AH"
        ],
        inputs.PRICES: [{"time": hour, "eur_mwh": Decimal(dice.randint(-2_000, 15_000)) / 100} for hour in hours],
        inputs.DEMAND: [
            {"hour": hour, "unit": unit, "mwh": dice.randint(1, 9_999)} for hour in hours for unit in "XYZ"
        ],
    }
    return {table: table.conform(pl.DataFrame(found, infer_schema_length=None)) for table, found in rows.items()}


def _signals(dice, name, period, telemetry, setpoints):
    wanted, silent_for = 0, 0
    for instant in Period(period.start - 2 * HOUR, period.end).every(timedelta(minutes=5), "time")["time"]:
        for _ in range(dice.choice([0, 0, 0, 1, 2]) if name != "D" else dice.random() < 0.1):
            mode = dice.choice(["Q"] * 12 + ["U", "U", "PF", "OFF"])
            wanted = dice.choice([0, 4_500, -20_000, 20_000, 45_000, -45_000])
            value = {"Q": wanted, "U": dice.randint(395_000, 405_000), "PF": dice.choice([980, -950]), "OFF": None}[
                mode
            ]
            time = instant - timedelta(seconds=dice.choice([0, 10, 200]))
            notified = time - dice.choice([1, 3]) * HOUR if name == "D" and dice.random() < 0.7 else None
            row = {"time": time, "provider": name, "mode": mode, "value": value, "notified": notified}
            setpoints.append(row | {"valid": dice.random() < 0.9, "revision": dice.choice([0, 0, 1])})
        silent_for = max(0, silent_for - 1) or (dice.choice([2, 15]) if dice.random() < 0.02 else 0)
        for _ in range(0 if silent_for else dice.choice([1, 2, 3])):
            telemetry.append(
                {
                    "time": instant - timedelta(microseconds=dice.choice([0, 0, 0, 4e6, 60e6, 60e6 + 1, -1])),
                    "provider": name,
                    "p_mw": dice.choice([-400, 0, 19_999, 45_000, 45_000]),
                    "q_mvar": None if dice.random() < 0.03 else wanted + dice.choice([0] * 12 + [-1_500, 4_500, 9_000]),
                    "u_kv": dice.choice([400_000, 401_234, 389_000, 410_000]),
                    "valid": dice.random() < 0.97,
                    "regulating": dice.random() < 0.95,
                    "revision": dice.choice([0, 0, 0, 1]),
                }
            )


def write_fleet(folder, frames, suffix="parquet"):
    folder.mkdir(parents=True, exist_ok=True)
    for table, rows in frames.items():
        write_table(folder / f"{table.name}.{suffix}", table, [rows])
    return folder


def results_of(frames, period=PERIOD, rules=None):
    """Result frames by table name, by way of files."""
    rules = rules or Rules()
    with TemporaryDirectory() as name:
        scratch = Path(name)
        source = FolderSource(Folder(write_fleet(scratch / "in", frames)), rules, Spool(scratch))
        results = Results(calculate(source, rules, period, Context()), scratch / "results")
        return {table.name: results.whole(table) for table in results.tables}
