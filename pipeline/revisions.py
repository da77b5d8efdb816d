"""Which of several rows for one provider and time counts. Arrival order never decides."""

import polars as pl

from pipeline.centres import views
from pipeline.findings import report
from pipeline.keys import Keys
from pipeline.row_numbers import marked
from schemas.codes import Finding
from schemas.inputs import TELEMETRY, unlabelled
from schemas.tables import Table


def precedence(table: Table) -> list[str]:
    """The higher revision wins, then the greater row, column by column, with empty values lowest."""
    return ["revision", *(name for name in table.names if name not in (*table.key, "revision"))]


def winners(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    if not (numbers := Keys(rows).contested()).size:
        return rows
    contested = pl.Series(marked(rows.height, numbers))
    best = rows.filter(contested).sort(precedence(table)).unique(table.key, keep="last", maintain_order=True)
    return pl.concat([rows.filter(~contested), best])


def conflicting(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """The different rows that share their provider and time's highest revision."""
    contested = [own.select(table.names)[Keys(own).contested()] for own in views(rows)]
    return pl.concat(
        own
        if own.is_empty()
        else own.filter(pl.col("revision") == pl.col("revision").max().over(table.key))
        .unique()
        .filter(pl.struct(unlabelled(table).names).n_unique().over(table.key) > 1)
        for own in contested
    )


def conflicts(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    code = Finding.CONFLICTING_READINGS if table is TELEMETRY else Finding.CONFLICTING_SETPOINTS
    evidence = pl.format("different rows have revision {}; the greatest counts", "revision")
    return report(conflicting(rows, table).unique(table.key), code, evidence, time="time")
