"""P.O. 7.4 §10.5: the reactive energy of connection facilities that works against the system."""

import polars as pl

from pipeline.exact import shown
from pipeline.findings import gather, report
from pipeline.inputs import Inputs
from pipeline.period import Period, local
from pipeline.rulebooks.rules import Rules
from pipeline.validation.basic_voltage import at_level
from schemas.codes import Finding
from schemas.inputs import CONNECTION_METERS, CONNECTIONS

_Q, _U = pl.col("q_mvarh"), pl.col("u_kv")


def supervise(inputs: Inputs, rules: Rules, month: Period) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The hours against the system of each connection that is over the month's threshold, and findings."""
    meters = inputs[CONNECTION_METERS].filter(month.holds("hour"))
    connections = inputs[CONNECTIONS].select("connection", "u_nominal_kv").unique()
    hours = rules.attach(connections.join(month.hours(), how="cross"), "connection.", who="connection")
    hours = hours.filter(analysed()).join(meters, on=["connection", "hour"], how="left")
    breaches = (
        hours.filter(against_the_system())
        .with_columns(against_mvarh=_Q.abs())
        .with_columns(
            month_mvarh=pl.col("against_mvarh").sum().over("connection"),
            threshold=pl.col("connection.threshold_mvarh").sort_by("hour").last().over("connection"),
        )
        .filter(pl.col("month_mvarh") > pl.col("threshold"))
    )
    over = breaches.unique("connection").with_columns(hour=month.start)
    strays = meters.join(connections, on="connection", how="anti").group_by("connection").agg(pl.min("hour"))
    return breaches, gather(
        report(
            over,
            Finding.CONNECTION_OVER_THRESHOLD,
            pl.format(
                "{} Mvarh against the system this month, above {}",
                shown(pl.col("month_mvarh")),
                shown(pl.col("threshold")),
            ),
            who="connection",
        ),
        report(
            hours.filter(_Q.is_null() | _U.is_null()),
            Finding.MISSING_CONNECTION_METER,
            "no value in connection_meters, so the hour is not counted",
            who="connection",
        ),
        report(
            strays,
            Finding.UNREGISTERED_PROVIDER,
            "is metered but has no row in connections",
            who="connection",
        ),
    )


def analysed() -> pl.Expr:
    """Annex 2: H1 to H7, H23 and H24, by the local clock."""
    label = local(pl.col("hour")).dt.hour().cast(pl.Int64) + 1
    return pl.col("connection.hours") // pl.lit(2, pl.Int64).pow(label) % 2 == 1


def against_the_system() -> pl.Expr:
    """§10.5: generating while the voltage is above Us, or consuming while it is below Ui."""
    return ((_U > at_level("connection.upper")) & (_Q > 0)) | ((_U < at_level("connection.lower")) & (_Q < 0))
