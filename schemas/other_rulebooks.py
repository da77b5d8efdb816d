"""The input tables that only one rulebook reads, as documented in docs/rulebooks/."""

from datetime import timedelta

from schemas.codes import Dispatch, Offer, Tariff
from schemas.columns import CAPACITIES, HOUR, MAGNITUDE, POWER, PRICE, PROVIDER, SIGNALS, TIME, VOLTAGE, amount, columns
from schemas.tables import Column, Kind, Table

# A reading before an hour can be that hour's first sample.
_SAMPLED = timedelta(hours=1)
_MONTH = Column("month", Kind.WHOLE, bounds=("1", "12"))
_YEAR = Column("year", Kind.WHOLE, bounds=("1990", "2199"))
_KIND = Column("kind", Kind.TEXT, choices=tuple(Offer))
_FACTOR = ("0.001", "1")

# sandbox-2022
MODULE_READINGS = Table(
    "module_readings",
    (TIME, PROVIDER, Column("module", Kind.TEXT), SIGNALS[1]),
    key=("provider", "module", "time"),
    time="time",
    reach=_SAMPLED,
)

# po74-2000
ESTIMATES = Table("estimates", (TIME, PROVIDER, *SIGNALS), key=("provider", "time"), time="time", reach=_SAMPLED)
OFFERED_CAPACITIES = Table(
    "offered_capacities",
    (
        *(PROVIDER, _YEAR, _MONTH, Column("p_mw", Kind.QUANTITY, bounds=POWER)),
        *(Column("u_kv", Kind.QUANTITY, bounds=VOLTAGE), *CAPACITIES),
    ),
    key=("provider", "year", "month", "p_mw", "u_kv"),
    subject=("provider", "year", "month"),
)
COMPENSATORS = Table("compensators", (HOUR, PROVIDER, *CAPACITIES), key=("provider", "hour"), time="hour")
REACTIVE_METERS = Table(
    "reactive_meters",
    (HOUR, PROVIDER, *(Column(name, Kind.QUANTITY, bounds=MAGNITUDE) for name in ("gen_mvarh", "abs_mvarh"))),
    key=("provider", "hour"),
    time="hour",
)
ANNUAL_OFFERS = Table(
    "annual_offers",
    (
        *(PROVIDER, _YEAR, _MONTH, Column("tariff", Kind.TEXT, choices=tuple(Tariff)), _KIND),
        Column("power_factor", Kind.QUANTITY, bounds=_FACTOR),
    ),
    key=("provider", "year", "month", "tariff", "kind"),
)
DAILY_OFFERS = Table(
    "daily_offers",
    (HOUR, PROVIDER, _KIND, Column("power_factor", Kind.QUANTITY, optional=True, bounds=_FACTOR)),
    key=("provider", "hour"),
    time="hour",
)
MANOEUVRES = Table(
    "manoeuvres",
    (
        *(TIME, PROVIDER, Column("element", Kind.TEXT), Column("executed", Kind.TIME, signal=True)),
        *(Column("off_load", Kind.FLAG, optional=True, default=False), Column("extended_to", Kind.TIME, optional=True)),
    ),
    key=("provider", "element", "time"),
    time="time",
)

# seni-current and seni-proposed
DISPATCH = Table(
    "dispatch",
    (
        *(HOUR, PROVIDER, *(Column(name, Kind.QUANTITY, bounds=POWER) for name in ("p_mw", "q_mvar"))),
        Column("kind", Kind.TEXT, optional=True, default=Dispatch.MERIT.value, choices=tuple(Dispatch)),
        *(Column(name, Kind.QUANTITY, optional=True, bounds=POWER) for name in ("p_initial_mw", "q_requested_mvar")),
        *(amount("other_services"), Column("marginal_cost", Kind.EXACT, optional=True, bounds=PRICE)),
    ),
    key=("provider", "hour"),
    time="hour",
)
COSTS = Table(
    "costs",
    (
        *(PROVIDER, *(Column(name, Kind.EXACT, optional=True, bounds=PRICE) for name in ("a", "b", "c", "cvp"))),
        *(Column(name, Kind.QUANTITY, optional=True, bounds=MAGNITUDE) for name in ("erb_mvar", "recognised_mw")),
        *(amount("ckvarh"), Column("hydro", Kind.FLAG, optional=True, default=False)),
    ),
    key=("provider",),
)
DEBTORS = Table(
    "debtors",
    (
        *(HOUR, PROVIDER, *(Column(name, Kind.QUANTITY, optional=True, bounds=POWER) for name in ("p_mwh", "q_mvarh"))),
        Column("unavailable_mvarh", Kind.QUANTITY, optional=True, bounds=MAGNITUDE),
        Column("ckvarh", Kind.EXACT, bounds=("0", "100000")),
    ),
    key=("provider", "hour"),
    time="hour",
)

OF_2000 = (ESTIMATES, OFFERED_CAPACITIES, COMPENSATORS, REACTIVE_METERS, ANNUAL_OFFERS, DAILY_OFFERS, MANOEUVRES)
OF_SENI = (DISPATCH, COSTS, DEBTORS)

# What `seni compare` writes.
_PAYMENTS = columns(Kind.MONEY, "active_payment", "current_payment", "proposed_payment")
COMPARISON = Table(
    "comparison",
    (
        *(HOUR, PROVIDER, Column("power_factor", Kind.EXACT), *columns(Kind.QUANTITY, "erb_mvar", "excess_mvar")),
        *(*columns(Kind.EXACT, "cvp", "marginal_cost", "cost_per_mvar"), *_PAYMENTS),
    ),
    key=("hour", "provider"),
    time="hour",
)
INCREASE = Table(
    "increase",
    (HOUR, *_PAYMENTS, *columns(Kind.QUANTITY, "current_increase_percent", "proposed_increase_percent")),
    key=("hour",),
    time="hour",
)
