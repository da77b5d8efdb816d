"""Signal specification of February 2022, §2: setpoints count from whichever of CECOEL and CECORE is master."""

from datetime import datetime

import polars as pl

from pipeline.row_numbers import Integers, where
from schemas.codes import Centre


def links(rows: pl.DataFrame) -> dict[Centre, Integers] | None:
    """The rows that count under each master: its own, and those that name no centre. Nothing if none names one."""
    if "centre" not in rows or rows["centre"].null_count() == rows.height:
        return None
    return {centre: where((rows["centre"] == centre.value).fill_null(True)) for centre in Centre}


def views(rows: pl.DataFrame) -> list[pl.DataFrame]:
    """The rows as each master has them."""
    return [rows[own] for own in found.values()] if (found := links(rows)) else [rows]


def with_master(instants: pl.DataFrame, masters: pl.DataFrame) -> pl.DataFrame:
    """Adds `master`. Until a row says otherwise it is CECOEL, the signal's zero."""
    times = instants.select("time").unique().sort("time").join_asof(masters.sort("time"), on="time")
    master = times.select("time", master=pl.col("centre").fill_null(Centre.CECOEL.value))
    return instants.join(master, on="time", how="left", maintain_order="left")


def masters_from(start: datetime, masters: pl.DataFrame) -> set[str]:
    """Every centre that is master at some time from `start` on."""
    first = with_master(pl.DataFrame({"time": [start]}, {"time": masters.schema["time"]}), masters)
    return {*first["master"], *masters.filter(pl.col("time") > start)["centre"]}
