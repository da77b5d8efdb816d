"""`validate` and `replay`."""

from datetime import timedelta

import duckdb
import polars as pl
from polars.testing import assert_frame_equal

from pipeline.ingest.folder import Folder
from pipeline.period import HOUR, Period
from schemas.archive import PROVENANCE, stored_schema
from schemas.inputs import METERS, PRICES, PROVIDERS, SIGNAL_TABLES
from sinks.archive.writing import encode
from tests.benchmarks.bench import DAY, DESIGN_LOAD, command, show, span
from tests.support.archives import Filler
from tests.support.commands import assert_same_results, varledger

_SAMPLING = """
COPY (
    SELECT provider, (epoch_us(time) + 299999999) // 300000000 * 300000000 AS instant, max(time) AS reading_time,
        arg_max(p_mw, time) AS p_mw, arg_max(q_mvar, time) AS q_mvar, arg_max(u_kv, time) AS u_kv
    FROM '{}' GROUP BY ALL
) TO '{}'
"""


def against_duckdb(bench):
    folder, out, theirs = bench.fleet(2_000, DAY), bench.folder(), bench.scratch / "duckdb.parquet"
    # Start-up is what one provider's hour takes. Here, it is paid before the timing.
    least = ("validate", bench.fleet(1, Period(DAY.start, DAY.start + HOUR)), "--out", bench.folder())
    varledger(*least)
    ours, baseline = bench.alternate(
        lambda: varledger("validate", folder, "--out", out, "--format", "parquet"),
        lambda: duckdb.connect().execute(_SAMPLING.format(folder / "telemetry.parquet", theirs)),
    )
    columns = ["provider", "reading_time", "p_mw", "q_mvar", "u_kv"]
    samples = pl.read_parquet(out / "samples.parquet").drop_nulls("reading_time")
    same = samples.select("provider", instant=pl.col("time").dt.epoch("us")).join(
        pl.read_parquet(theirs), on=["provider", "instant"]
    )
    assert_frame_equal(samples.select(columns), same.select(columns), check_row_order=False)
    detail = f"{ours:.1f} s against {baseline:.1f} s; start-up {command(*least)[0]:.1f} s more"
    show("a day of 2,000 providers", ours / baseline, "× DuckDB's sampling", 1.5, 0.75, at_most=True, detail=detail)


def scaling(bench):
    def validate(providers, period):
        return command("validate", bench.fleet(providers, period), "--out", bench.folder(), "--format", "parquet")

    small, long = validate(500, DAY), validate(500, Period(DAY.start, DAY.start + timedelta(days=10)))
    large = validate(DESIGN_LOAD, DAY)
    show(
        "ten times the period, time",
        long[0] / small[0],
        "×",
        11,
        at_most=True,
        detail=f"{long[0]:.1f} s, {small[0]:.1f} s",
    )
    show(
        "ten times the period, memory",
        long[1] / small[1],
        "×",
        1.5,
        at_most=True,
        detail=f"{long[1]:.2f} GB, {small[1]:.2f} GB",
    )
    show("ten times the providers, time", large[0] / small[0], "×", 11, at_most=True, detail=f"{large[0]:.1f} s")
    show("a day of the design load, memory", large[1], "GB", 4, at_most=True)


def replay(bench):
    """A month of the design load is 4 billion rows. Only the compacted files that can hold the provider are really
    written, at their real size; the manifest lists the rest, and the replay would be refused if it opened one."""
    folder, month = Folder(bench.fleet(120, DAY)), Period(DAY.start, DAY.start + timedelta(days=30))
    day = {table: table.stack(*folder.batches(table)) for table in (PROVIDERS, METERS, PRICES, *SIGNAL_TABLES)}
    provider = day[PROVIDERS]["provider"][0]
    others = pl.concat(day[PROVIDERS].with_columns(pl.format(f"Z{n}-{{}}", "provider")) for n in range(41))
    day[PROVIDERS] = pl.concat([day[PROVIDERS], others]).head(DESIGN_LOAD)
    day[METERS] = (
        day[METERS].filter(provider=provider).drop("provider").join(day[PROVIDERS].select("provider"), how="cross")
    )
    alone = {table: rows.filter(provider=provider) if "provider" in rows else rows for table, rows in day.items()}
    archives = [_month_of(frames, bench.folder(), provider) for frames in (day, alone)]
    outs = [bench.folder(), bench.folder()]

    def run(number, period=month):
        return command(
            "replay", "--archive", archives[number], "--provider", provider, "--out", outs[number], *span(period)
        )

    short = run(0, Period(DAY.start, DAY.start + timedelta(days=3)))
    long = run(0)
    crowded, single = bench.alternate(lambda: run(0)[0], lambda: run(1)[0])
    assert_same_results(*outs, ["samples", "hours", "ledger"])
    show(
        "one provider's month",
        crowded / single,
        "× its own archive",
        3,
        1.5,
        at_most=True,
        detail=f"{crowded:.1f} s against {single:.1f} s",
    )
    show("ten times the period, time", long[0] / short[0], "×", 11, at_most=True)
    show("ten times the period, memory", long[1] / short[1], "×", 1.5, at_most=True, detail=f"{long[1]:.2f} GB")


def _month_of(day, location, provider):
    filler, files = Filler(location).add({PROVIDERS: day[PROVIDERS]}), []
    provenance = dict(zip(PROVENANCE, ["topic", 0, 0, DAY.start, 1, None, False], strict=True), retracted=False)
    for table, rows in ((table, rows) for table, rows in day.items() if table.time):
        is_signal = table in SIGNAL_TABLES
        rows = _with_neighbours(rows, provider) if is_signal else rows
        rows = rows.with_columns(
            **{name: pl.lit(value, stored_schema(table.name)[name]) for name, value in provenance.items()}
        )
        absent = day[PROVIDERS].height // rows["provider"].n_unique() - 1 if is_signal else 0
        for number in range(30):
            moved = rows.with_columns(pl.col(table.time) + timedelta(days=number))
            file, data = encode(table.name, f"day-{number}", moved, by_provider=is_signal)
            filler.archive.store.create(file.path, data)
            names = (
                {"path": file.path.replace(".", f"-{n}."), "providers": (f"Z{n}", f"Z{n}~")} for n in range(absent)
            )
            files += [file, *(file.model_copy(update=other) for other in names)]
    manifest = filler.archive.manifest
    manifest.append("snapshot", filler.archive.state, [*manifest.files.values(), *files])
    return location


def _with_neighbours(rows, provider):
    """As many providers as one compacted file holds."""
    counts = rows.group_by("provider").len().sort(pl.col("provider") != provider, "provider")
    return rows.join(counts.filter(pl.col("len").cum_sum() <= 1_000_000), on="provider", how="semi").sort(
        "provider", "time"
    )
