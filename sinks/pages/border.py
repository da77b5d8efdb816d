"""The quarterly report of P.O. 7.4 §10.4."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from pipeline.border.states import within
from pipeline.period import Period, stamped
from schemas.border import COMPLIANCE, QUARTERS, STATES
from schemas.codes import Measure
from schemas.tables import UTC_TIME, Table
from sinks.pages import write_page

QUARTER_HEADER = [
    *("quarter", "zone", "operator", "coordination min", "exceptional min", "no data min", "instructions"),
    *("followed", "not followed", "excused", "unknown"),
]


def _rows(rows: pl.DataFrame, *names: str) -> list[list[str]]:
    cells = rows.select(names).with_columns(stamped(pl.col(UTC_TIME))).cast(pl.String).fill_null("")
    return list(map(list, cells.rows()))


def quarter_rows(report: pl.DataFrame) -> list[list[str]]:
    return _rows(report, *QUARTERS.names[1 : len(QUARTER_HEADER) + 1])


def write_border_report(
    path: Path,
    period: Period,
    quarters: Sequence[tuple[str, Period]],
    results: Mapping[Table, pl.DataFrame],
    actions: pl.DataFrame,
    caveat: str | None,
) -> None:
    shown = []
    for name, span in quarters:
        report, zones = results[QUARTERS].filter(quarter=name), []
        for zone in report["zone"].unique().sort():
            touches = (pl.col("start_time") < span.end) & (pl.col("end_time") > span.start)
            states = within(results[STATES], span).filter(pl.col("state") != Measure.NORMAL, zone=zone)
            conduct = results[COMPLIANCE].filter(touches, zone=zone).sort("operator", "start_time", "transformer")
            own = actions.filter(span.holds("time"), zone=zone).sort("time", "description")
            zones.append(
                {
                    "name": zone,
                    "states": _rows(states, "start_time", "end_time", "state", "scenario"),
                    "conduct": _rows(
                        conduct,
                        "operator",
                        "transformer",
                        "start_time",
                        "end_time",
                        "measure",
                        "verdict",
                        "reason",
                        "tap_moves",
                    ),
                    **{kind: _rows(own.filter(kind=kind), "time", "description") for kind in ("prior", "other")},
                }
            )
        shown.append(
            {
                "name": name,
                "partial": span & period != span,
                "period": span & period,
                "rows": quarter_rows(report),
                "zones": zones,
            }
        )
    write_page(path, "border.html", quarters=shown, header=QUARTER_HEADER, caveat=caveat)
