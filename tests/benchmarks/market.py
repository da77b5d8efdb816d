"""`market clear` on a national day."""

import json

from tests.benchmarks.bench import command, show
from tests.support.commands import table
from tests.support.markets import national_day


def clearing(bench):
    _day(bench, "a day of 20 zones with 50 units each, 4 of them thermal")
    _day(bench, "the same with 10 thermal, at 5 s a zone", "--time-limit", 5, thermal_units=10, night=(1.2, 1.8))


def _day(bench, name, *options, **shape):
    folder, out = national_day(bench.folder(), **shape), bench.folder()
    options += ("--set", "market.min_consecutive_hours=3")
    seconds, memory = command("market", "clear", folder, "--out", out, *options)
    starts = table(out, "commitments").select("unit", "mode", "first_hour").drop_nulls().unique().height
    detail = f"{table(folder, 'offers').height:,} blocks, {starts} starts, {memory:.1f} GB"
    show(name, seconds, "s", 60, at_most=True, detail=detail)
    show("its worst zone's gap", json.loads((out / "run.json").read_text())["gap_percent"], "%", 0.1, at_most=True)
