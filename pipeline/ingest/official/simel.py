"""SIMEL meter files: F1, P1D, P2D and F5D. Times are local, mark the period's end, and have a summer flag."""

import re
from dataclasses import dataclass
from datetime import timedelta

import polars as pl

from pipeline.exact import plain
from pipeline.ingest import cells, times
from pipeline.ingest.mapping import Layout
from pipeline.ingest.places import NUMBER, ORIGIN, refuse_first
from pipeline.period import MICROSECOND, ZONE_NAME, local, stamped

ANY = re.compile(r"\w+;(11;)?\d{4}/\d\d/\d\d \d\d:\d\d(:\d\d)?;[01];")
ASSUMPTION = (
    "SIMEL's net Q is taken as (R3 + R4) − (R1 + R2), which is unconfirmed; `simel_generation` in mapping.toml sets it"
)
_ENERGIES = ("AI", "AE", "R1", "R2", "R3", "R4")
_INVALID_QUALITY = 128


@dataclass(frozen=True)
class _Shape:
    time: int  # The position of the time. The summer flag and the energies follow it.
    stride: int  # 2 where each energy has its quality.
    exponent: int


def _shape(first_line: str) -> _Shape:
    fields = first_line.split(";")
    if fields[1] != "11":
        return _Shape(1, 1, -6)  # F5D, in Wh and varh
    return _Shape(2, 2 if len(fields) >= 20 else 1, -3)  # P1D and P2D, or F1, in kWh and kvarh


def read(text: str, place: str, layout: Layout) -> pl.DataFrame:
    shape = _shape(text.lstrip().partition("\n")[0])
    lines = (
        pl.DataFrame({"line": text.split("\n")})
        .with_row_index(NUMBER, 1)
        .filter(pl.col("line").str.strip_chars() != "")
    )
    fields = pl.col("line").str.split(";")

    def field(position: int) -> pl.Expr:
        return fields.list.get(position, null_on_oob=True).str.strip_chars()

    positions = {name: shape.time + 2 + number * shape.stride for number, name in enumerate(_ENERGIES)}
    rows = lines.select(
        pl.col(NUMBER).cast(pl.Int64),
        pl.lit(f"{place}, line").alias(ORIGIN),
        *(field(position).alias(name) for name, position in positions.items()),
        provider=field(0).replace(layout.source("provider").values),
        text=field(shape.time),
        summer=field(shape.time + 1),
        whole=fields.list.len() > positions["R4"] + shape.stride,
        **{
            f"{name} good": field(at + 1).cast(pl.Int64, strict=False) < _INVALID_QUALITY
            if shape.stride == 2
            else pl.lit(True)
            for name, at in positions.items()
        },
    )
    refuse_first(rows.filter(~pl.col("whole")), "", "the row is cut short", "Get the file again")
    return _hours(_energies(_period_ends(rows), shape), layout)


def _period_ends(rows: pl.DataFrame) -> pl.DataFrame:
    clocks = times.spellings(rows["text"].unique(), Layout()).select("text", "clock")
    offset = pl.col("summer").replace_strict({"1": 2, "0": 1}, default=None, return_dtype=pl.Int64)
    rows = rows.join(clocks, on="text", how="left").with_columns(
        end=(pl.col("clock") - pl.duration(hours=offset)).dt.replace_time_zone("UTC")
    )
    # At a clock change, the flag may be that of the period or that of its end.
    shown = [local(pl.col("end") - nudge).dt.replace_time_zone(None) + nudge for nudge in (timedelta(0), MICROSECOND)]
    agrees = pl.any_horizontal(clock == pl.col("clock") for clock in shown).fill_null(False)
    refuse_first(
        rows.filter(~agrees),
        "time",
        f"{{text!r}} with the summer flag {{summer!r}} is not a time in {ZONE_NAME}",
        "Get the file again",
    )
    return rows


def _energies(rows: pl.DataFrame, shape: _Shape) -> pl.DataFrame:
    for name in _ENERGIES:
        energy = cells.exact(rows[name].str.replace(",", "."), shape.exponent)
        refuse_first(
            rows.filter(energy.is_null() & (rows[name] != "")),
            name,
            f"{{{name}!r}} is not a number",
            "Get the file again",
        )
        rows = rows.with_columns(pl.when(f"{name} good").then(energy).alias(name))
    return rows


def _hours(rows: pl.DataFrame, layout: Layout) -> pl.DataFrame:
    """An hour that lacks a quarter, or has an invalid value, has no value."""
    rows = rows.unique(["provider", "end", *_ENERGIES])
    refuse_first(
        rows.filter(pl.len().over("provider", "end") > 1),
        "time",
        "{provider} has two rows for {text}",
        "Keep the right one",
    )
    sign = -1 if layout.simel_generation == "R1+R2" else 1
    periods = pl.when((pl.col("end").dt.minute() != 0).any().over("provider")).then(4).otherwise(1)
    rows = rows.with_columns(
        hour=(pl.col("end") - MICROSECOND).dt.truncate("1h"),
        periods=periods,
        p_mwh=pl.col("AE") - pl.col("AI"),
        q_mvarh=(pl.col("R3") + pl.col("R4") - pl.col("R1") - pl.col("R2")) * sign,
    )
    nets = (
        pl.when(pl.col(name).count() == pl.col("periods").first()).then(pl.col(name).sum()).alias(name)
        for name in ("p_mwh", "q_mvarh")
    )
    hours = rows.group_by("provider", "hour").agg(*nets, pl.col(ORIGIN).first(), pl.col(NUMBER).min())
    return hours.with_columns(plain(pl.col("p_mwh", "q_mvarh")), stamped(pl.col("hour"))).with_columns(
        _subject=pl.format("{} {}", "provider", "hour")
    )
