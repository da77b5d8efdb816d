"""The input tables, as documented in docs/inputs.md."""

from schemas import border, markets, other_rulebooks
from schemas.codes import Capability, Centre, Mode, Service
from schemas.columns import (
    CAPACITIES,
    HOUR,
    MAGNITUDE,
    NOMINAL_VOLTAGE,
    POWER,
    PRICE,
    PROVIDER,
    RATING,
    SIGNALS,
    TIME,
    VOLTAGE,
)
from schemas.tables import Column, Kind, Table

_VALID = Column("valid", Kind.FLAG, optional=True, default=True)
_REVISION = Column("revision", Kind.WHOLE, optional=True, default=0, bounds=("0", "1000000000000000000"))
_EQUIPMENT = (
    Column("capability", Kind.TEXT, choices=tuple(Capability)),
    Column("p_max_mw", Kind.QUANTITY, bounds=RATING),
    Column("p_min_mw", Kind.QUANTITY, optional=True, bounds=MAGNITUDE),
    Column("q_gen_mvar", Kind.QUANTITY, optional=True, bounds=MAGNITUDE),
    Column("q_abs_mvar", Kind.QUANTITY, optional=True, bounds=MAGNITUDE),
)
# The distribution operator that relayed a signal (signal specification, §3).
_ORIGIN = Column("origin", Kind.TEXT, optional=True)
# What a signal says of its path. It is kept, and makes no two rows differ.
LABELS = ("centre", "origin")

TELEMETRY = Table(
    "telemetry",
    (
        TIME,
        PROVIDER,
        *SIGNALS,
        _VALID,
        Column("regulating", Kind.FLAG, optional=True, default=True),
        _REVISION,
        _ORIGIN,
    ),
    key=("provider", "time"),
    time="time",
)

SETPOINTS = Table(
    "setpoints",
    (
        TIME,
        PROVIDER,
        Column("mode", Kind.TEXT, choices=tuple(Mode)),
        Column("value", Kind.QUANTITY, signal=True, bounds=POWER),
        _VALID,
        _REVISION,
        Column("notified", Kind.TIME, optional=True),
        Column("centre", Kind.TEXT, optional=True, choices=tuple(Centre)),
        _ORIGIN,
    ),
    key=("provider", "time"),
    time="time",
)

PROVIDERS = Table(
    "providers",
    (
        PROVIDER,
        Column("unit", Kind.TEXT),
        Column("service", Kind.TEXT, choices=tuple(Service)),
        *_EQUIPMENT,
        Column("u_nominal_kv", Kind.QUANTITY, bounds=NOMINAL_VOLTAGE),
        Column("installed_mw", Kind.QUANTITY, optional=True, bounds=RATING),
        Column("pps", Kind.TEXT, optional=True),
        Column("zone", Kind.TEXT, optional=True),
        Column("technology", Kind.TEXT, optional=True),
        Column("at_connection_point", Kind.FLAG, optional=True, default=True),
        Column("uc_kv", Kind.QUANTITY, optional=True, bounds=NOMINAL_VOLTAGE),
        Column("uc_tolerance_kv", Kind.QUANTITY, optional=True, bounds=("0.001", "2000")),
        Column("adaptation_requested", Kind.TIME, optional=True),
        Column("valid_from", Kind.HOUR, optional=True),
        Column("valid_to", Kind.END, optional=True),
    ),
    key=("provider", "valid_from"),
    subject=("provider",),
)

MODULES = Table(
    "modules",
    (PROVIDER, Column("module", Kind.TEXT), *_EQUIPMENT),
    key=("provider", "module"),
    subject=("provider",),
)

CAPABILITIES = Table(
    "capabilities",
    (
        PROVIDER,
        Column("p_mw", Kind.QUANTITY, bounds=POWER),
        Column("u_kv", Kind.QUANTITY, bounds=VOLTAGE),
        *CAPACITIES,
    ),
    key=("provider", "p_mw", "u_kv"),
    subject=("provider",),
)

OUTAGES = Table(
    "outages",
    (PROVIDER, Column("start", Kind.TIME), Column("end", Kind.TIME)),
    key=("provider", "start"),
)

CONNECTIONS = Table(
    "connections",
    (
        Column("connection", Kind.TEXT),
        PROVIDER,
        Column("u_nominal_kv", Kind.QUANTITY, bounds=NOMINAL_VOLTAGE),
        Column("access_mw", Kind.QUANTITY, bounds=RATING),
        Column("agreed_percent", Kind.QUANTITY, optional=True, bounds=("0", "100")),
    ),
    key=("connection", "provider"),
    subject=("connection",),
)

APPLICATION = Table("application", (TIME, Column("running", Kind.FLAG)), key=("time",))

MASTERS = Table("masters", (TIME, Column("centre", Kind.TEXT, choices=tuple(Centre))), key=("time",))

ADDITIONAL = Table("additional", (HOUR, PROVIDER, *CAPACITIES), key=("provider", "hour"), time="hour")

METERS = Table(
    "meters",
    (
        HOUR,
        PROVIDER,
        Column("p_mwh", Kind.QUANTITY, signal=True, bounds=POWER),
        Column("q_mvarh", Kind.QUANTITY, signal=True, bounds=POWER),
    ),
    key=("provider", "hour"),
    time="hour",
)

POWER_FACTOR_RANGES = Table(
    "power_factor_ranges",
    (
        HOUR,
        PROVIDER,
        Column("pf_1", Kind.QUANTITY, bounds=("-1", "1")),
        Column("pf_2", Kind.QUANTITY, bounds=("-1", "1")),
    ),
    key=("provider", "hour"),
    time="hour",
)

CONNECTION_METERS = Table(
    "connection_meters",
    (
        HOUR,
        Column("connection", Kind.TEXT),
        Column("q_mvarh", Kind.QUANTITY, signal=True, bounds=POWER),
        Column("u_kv", Kind.QUANTITY, signal=True, bounds=VOLTAGE),
    ),
    key=("connection", "hour"),
    time="hour",
)

PRICES = Table("prices", (TIME, Column("eur_mwh", Kind.EXACT, bounds=PRICE)), key=("time",), time="time")

DEMAND = Table(
    "demand",
    (HOUR, Column("unit", Kind.TEXT), Column("mwh", Kind.QUANTITY, bounds=MAGNITUDE)),
    key=("unit", "hour"),
    time="hour",
)

# A rulebook and its overrides as rows, so that they are archived like any other input.
PARAMETERS = Table(
    "parameters",
    (
        Column("position", Kind.WHOLE),
        Column("key", Kind.TEXT),
        Column("value", Kind.TEXT),
        Column("start", Kind.HOUR, optional=True),
        Column("end", Kind.HOUR, optional=True),
        Column("provider", Kind.TEXT, optional=True),
        Column("source", Kind.TEXT, optional=True),
    ),
    key=("position",),
    subject=(),
)

SIGNAL_TABLES = (TELEMETRY, SETPOINTS)
REGISTRY_TABLES = (PROVIDERS, MODULES, CAPABILITIES, OUTAGES, CONNECTIONS)
HOURLY_TABLES = (ADDITIONAL, METERS, POWER_FACTOR_RANGES, CONNECTION_METERS, PRICES, DEMAND)
# Whatever some rulebook's calculation can depend on.
REFERENCE_TABLES = (
    *(*REGISTRY_TABLES, APPLICATION, MASTERS, *HOURLY_TABLES, *markets.OUTCOME_TABLES, markets.AWARDS),
    *(other_rulebooks.MODULE_READINGS, *other_rulebooks.OF_2000, *other_rulebooks.OF_SENI),
)
# Whoever these name can have results. A transmission owner, say, is in no registry.
NAMING_TABLES = (PROVIDERS, other_rulebooks.MANOEUVRES, other_rulebooks.DISPATCH, other_rulebooks.DEBTORS)
# What only `market` and `border` read.
PROCEDURE_TABLES = (*markets.CLEARING_TABLES, *border.BORDER_TABLES)
BY_NAME = {table.name: table for table in (*SIGNAL_TABLES, *REFERENCE_TABLES, *PROCEDURE_TABLES, PARAMETERS)}


def unlabelled(table: Table) -> Table:
    return table.with_only([name for name in table.names if name not in LABELS])
