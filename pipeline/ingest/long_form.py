"""Historians' long form (tag, time, value, quality), in which each signal has its own time."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import timedelta

import polars as pl

from pipeline.ingest.containers import Part
from pipeline.ingest.headers import exponent
from pipeline.ingest.mapping import Layout, Long, Source, Tag
from pipeline.ingest.parse import parse
from pipeline.ingest.places import NUMBER, ORIGIN, refuse_first
from pipeline.ingest.readers import read_cells
from pipeline.period import MICROSECOND
from schemas.errors import Refusal
from schemas.inputs import TELEMETRY
from schemas.tables import Column, Kind, Table

_ROWS = Table(
    "telemetry",
    (Column("tag", Kind.TEXT), Column("time", Kind.TIME), Column("value", Kind.TEXT, signal=True)),
    key=("tag", "time"),
)
_SIGNALS = ["p_mw", "q_mvar", "u_kv"]


def read_updates(part: Part, layout: Layout, warn: Callable[[str], None]) -> Iterable[pl.DataFrame]:
    """Each signal's values: `provider`, `time`, `signal`, `value`, `hold`, and the place. A bad one is empty."""
    form = layout.long
    assert form
    if form.quality and not form.good:
        raise Refusal("`quality` has no `good` codes", "List them, as in good = [192]", "mapping.toml")
    value = {"from": form.value, **({"quality": form.quality, "good": form.good} if form.quality else {})}
    columns = {"tag": {"from": form.tag}, "time": {"from": form.time}, "value": value}
    rows_layout = layout.model_copy(update={"columns": {name: Source.model_validate(c) for name, c in columns.items()}})
    cells = read_cells(part, _ROWS, rows_layout)
    batches = list(parse(cells, _ROWS, rows_layout, warn))
    if not batches:
        return
    rows = pl.concat(batches)
    known = {tag: found for tag in rows["tag"].unique().sort() if (found := _meaning(tag, form))}
    if unknown := sorted(set(rows["tag"].unique()) - known.keys()):
        warn(f"{part.place}: the mapping lacks {len(unknown)} of its tags, which were not read, such as {unknown[0]!r}")
    for meaning in {tag for _, tag in known.values()}:
        providers = {tag: provider for tag, (provider, other) in known.items() if other == meaning}
        own = rows.filter(pl.col("tag").is_in(list(providers)))
        # The values go through the same reader as a column of that signal would.
        table = TELEMETRY.with_only([meaning.column])
        table = replace(table, columns=(replace(table.columns[0], default=None, signal=True),))
        exponent(meaning.unit, meaning.column, "mapping.toml")
        source = Source.model_validate({"unit": meaning.unit, "sign": meaning.sign})
        header = replace(cells.header, found={meaning.column: cells.header.found["value"]}, units={})
        as_column = replace(
            cells, header=header, batches=[own.select(pl.col("value").alias(meaning.column), ORIGIN, NUMBER)]
        )
        (values,) = parse(as_column, table, layout.model_copy(update={"columns": {meaning.column: source}}), warn)
        yield own.select(
            "time",
            ORIGIN,
            NUMBER,
            provider=pl.col("tag").replace_strict(providers),
            signal=pl.lit(meaning.column),
            value=values[meaning.column].cast(pl.Int64),
            hold=pl.lit(timedelta(seconds=form.hold_s)),
        )


def _meaning(tag: str, form: Long) -> tuple[str, Tag] | None:
    matched = re.fullmatch(form.pattern, tag) if form.pattern and tag not in form.tags else None
    meaning = form.tags.get(matched["signal"] if matched else tag)
    provider = matched["provider"] if matched else meaning and meaning.provider
    return (provider, meaning.model_copy(update={"provider": None})) if meaning and provider else None


def as_readings(updates: pl.DataFrame) -> pl.DataFrame:
    """A reading whenever a signal changes, with the others' last values. A measurement lapses after `hold`."""
    key, time = ["provider", "time"], pl.col("time")
    updates = updates.unique([*key, "signal", "value"]).sort(*key, "value", ORIGIN, NUMBER)
    twice = updates.filter(pl.len().over(*key, "signal") > 1)
    refuse_first(twice, "", "{signal} of {provider!r} has two values at {time}", "Keep the right one")
    measured = updates.filter(pl.col("signal") != "regulating")
    # Where one signal stops while the others go on, a reading marks the moment that it lapses.
    lapses = measured.filter((time.shift(-1).over("provider", "signal") > time + pl.col("hold")).fill_null(True))
    lapses = lapses.with_columns(time=time + pl.col("hold") + MICROSECOND)
    readings = (
        pl.concat([updates, lapses])
        .select(*key, ORIGIN, NUMBER)
        .sort(*key, ORIGIN, NUMBER)
        .unique(key, keep="first", maintain_order=True)
    )
    alive = []
    for signal in (*_SIGNALS, "regulating"):
        own = updates.filter(signal=signal).select("provider", pl.col("value").alias(signal), since="time", hold="hold")
        joined = readings.join_asof(own, left_on="time", right_on="since", by="provider", check_sortedness=False)
        held = joined.select(time - pl.col("since") <= pl.col("hold")).to_series().fill_null(False)
        alive += [held] * (signal in _SIGNALS)
        # The regulation's state is only sent when it changes.
        readings = readings.with_columns(
            joined[signal].set(~held, None) if signal in _SIGNALS else joined[signal].fill_null(1)
        )
    readings = readings.filter(pl.any_horizontal(alive))
    return TELEMETRY.conform(readings).hstack(readings.select(ORIGIN, NUMBER))
