"""P.O. 14.4 §29.4: the penalty of a connection facility, and who pays it."""

import polars as pl

from pipeline.exact import apportion, as_decimal, as_exact, as_scaled, fraction_of
from pipeline.findings import report
from pipeline.inputs import Inputs
from pipeline.period import Period, month_of
from pipeline.registry import VALID_FROM, VALID_TO
from pipeline.rulebooks.rules import Rules
from pipeline.settlement.prices import price
from pipeline.settlement.sharing import share_out
from schemas.codes import Concept, Finding, Service
from schemas.inputs import CONNECTIONS, PROVIDERS
from schemas.outputs import LEDGER_DETAILS

_CONNECTION_HOUR = ["connection", "hour"]
# The 2025 edition's limit is a share of these, for the unit and the month.
INCOME_CONCEPTS = [Concept.DCQO.value, Concept.OPQOIN.value]


def connection_penalties(
    breaches: pl.DataFrame, income: pl.DataFrame, inputs: Inputs, rules: Rules, month: Period
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """`income` has each `unit`'s `amount` for the month under `INCOME_CONCEPTS`."""
    charged = rules.attach(breaches.filter("connection.charged"), "prices.connection_penalty", who="connection")
    payers = _payers(charged, inputs)
    details = share_out(
        charged.join(payers, on=_CONNECTION_HOUR).with_columns(
            period="hour",
            provider="connection",
            concept=pl.lit(Concept.OPQCIN),
            quantity="against_mvarh",
            quantity_unit=pl.lit("Mvarh"),
            price=price("connection_penalty"),
            exact_amount=-as_decimal(pl.col("against_mvarh"), 3) * price("connection_penalty"),
            clause=pl.lit("P.O. 14.4 §29.4"),
            provisional=month != month_of(month.start),
        ),
        "weight",
        _CONNECTION_HOUR,
        pl.col("weighed_in"),
    )
    unpaid = charged.join(payers, on=_CONNECTION_HOUR, how="anti")
    return LEDGER_DETAILS.stack(
        details.filter(~pl.col("connection.capped")), _capped(details.filter("connection.capped"), income)
    ), report(unpaid, Finding.NOT_SETTLED, "no provider answers for the connection in this hour", who="connection")


def _payers(charged: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """P.O. 7.4 §10.5: as agreed, or by access capacity. In 2025, those on real-time setpoints, by Pmax."""
    hour = pl.col("hour")
    registered = hour.is_between(VALID_FROM, VALID_TO, closed="left")
    by_pmax, agreed = pl.col("connection.sharing") == "setpoint-pmax", pl.col("agreed_percent").is_not_null()
    return (
        charged.select(*_CONNECTION_HOUR, "connection.sharing")
        .join(inputs[CONNECTIONS], on="connection")
        .join(inputs[PROVIDERS], on="provider")
        # An agreed share binds a plant that is out of the registry too, through the unit nearest in time.
        .sort(~registered, pl.max_horizontal(VALID_FROM - hour, hour - VALID_TO), "unit")
        .unique([*_CONNECTION_HOUR, "provider"], keep="first", maintain_order=True)
        .with_columns(
            weight=pl.when(by_pmax)
            .then(pl.col("p_max_mw") * (registered & (pl.col("service") == Service.REALTIME)))
            .when(agreed)
            .then("agreed_percent")
            .otherwise(pl.col("access_mw") * registered),
            weighed_in=pl.when(by_pmax)
            .then(pl.lit("MW of Pmax"))
            .when(agreed)
            .then(pl.lit("% as agreed"))
            .otherwise(pl.lit("MW of access")),
        )
        .filter(pl.col("weight") > 0)
        .group_by(*_CONNECTION_HOUR, "unit", "weighed_in")
        .agg(pl.col("weight").sum())
    )


def _capped(details: pl.DataFrame, income: pl.DataFrame) -> pl.DataFrame:
    """P.O. 14.4 (2025) §29.4: at most 80 % of the unit's net income for the month, spread over its hours."""
    share = pl.col("connection.cap_share").sort_by("hour").last().over("unit")
    rows = (
        details.join(income.select("unit", income="amount"), on="unit", how="left")
        .with_columns(
            owed=-as_scaled(pl.col("exact_amount"), 2),
            limit=fraction_of(share, pl.col("income").fill_null(0).clip(0)),
            order=pl.struct("hour", "connection"),
        )
        .with_columns(over_limit=pl.col("owed").sum().over("unit") > pl.col("limit"))
    )
    limited = apportion(rows.filter("over_limit"), "limit", "owed", ["unit"], "order").with_columns(
        exact_amount=-as_exact(pl.col("share"), 2),
        note=pl.format("{}; the month is limited to {} €", "note", as_decimal(pl.col("limit"), 2).cast(pl.String)),
    )
    return LEDGER_DETAILS.stack(rows.filter(~pl.col("over_limit")), limited)
