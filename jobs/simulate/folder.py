"""`simulate`: the fleet as an input folder."""

import json
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from math import pi
from pathlib import Path

import polars as pl

from jobs import console
from jobs.simulate.fleet import DAY_S, Fleet
from jobs.simulate.plants import Simulation
from pipeline.exact import as_exact
from pipeline.ingest.folder import Folder
from pipeline.period import HOUR, Period, stamp
from schemas.errors import Refusal
from schemas.inputs import METERS, PRICES, PROVIDERS, SETPOINTS, TELEMETRY, unlabelled
from sinks.files import staged
from sinks.table_files import Format, write_table

DESCRIPTION = "simulation.json"


def simulate(path: Path, fleet: Fleet, period: Period, seed: int, file_format: Format) -> None:
    earlier = [file for files in Folder(path).files.values() for file in files] if path.is_dir() else []
    if earlier and not (path / DESCRIPTION).exists():
        raise Refusal("it holds input tables that were not simulated", "Give a new folder", str(path))
    simulation = Simulation(fleet, period, seed)
    with staged(path) as staging, console.progress("Hours simulated", (period.end - period.start) // HOUR) as advance:
        write_table(
            staging / f"telemetry.{file_format}", unlabelled(TELEMETRY), _counted(simulation.telemetry(), advance)
        )
        for table, pieces in (
            (unlabelled(SETPOINTS), simulation.setpoints()),
            (PROVIDERS, [PROVIDERS.conform(fleet.registry())]),
            (METERS, [simulation.meters()]),
            (PRICES, [_prices(period)]),
        ):
            write_table(staging / f"{table.name}.{file_format}", table, pieces)
        description = {
            "format": 1,
            "seed": seed,
            "period": {"from": stamp(period.start), "to": stamp(period.end)},
            "faults": {fleet.names[plant]: fault for plant, fault in sorted(fleet.faults.items())},
        }
        (staging / DESCRIPTION).write_text(json.dumps(description, indent=2) + "\n", encoding="utf-8")
        for file in earlier:
            if file.stem in {staged_file.stem for staged_file in staging.iterdir()}:
                file.unlink()


def _counted(pieces: Iterable[pl.DataFrame], hour_done: Callable[[], None]) -> Iterator[pl.DataFrame]:
    for number, piece in enumerate(pieces, 1):
        yield piece
        if number % 3 == 0:
            hour_done()


def _prices(period: Period) -> pl.DataFrame:
    """Dear in the morning and the evening, and below zero under the midday sun."""
    day = pl.col("time").dt.epoch("s") % DAY_S / DAY_S
    sun = (2 * pi * (day - 0.255)).sin().clip(0)
    cents = (100 * (92 + 22 * (4 * pi * (day - 0.17)).sin() - 78 * sun)).round().cast(pl.Int64)
    return period.every(timedelta(minutes=15), "time").with_columns(eur_mwh=as_exact(cents, 2))
