"""The zonal markets' tables, as documented in docs/markets.md."""

from schemas.codes import Start
from schemas.columns import (
    DIRECTION,
    HOUR,
    MAGNITUDE,
    POWER,
    PRICE,
    PROVIDER,
    RATING,
    TIME,
    UNIT,
    ZONE,
    amount,
    columns,
)
from schemas.tables import Column, Kind, Table

DAILY = "daily"  # The session of the rows that name none.
MARKET = ["hour", "zone", "direction"]

_MVAR = Column("mvar", Kind.QUANTITY, bounds=("0", "10000"))
_SESSION = Column("session", Kind.TEXT, optional=True, default=DAILY)
_MODE = Column("mode", Kind.WHOLE, optional=True, default=1, bounds=("1", "20"))
_BLOCK = Column("block", Kind.WHOLE, bounds=("-1000000", "1000000"))
_PRICE = Column("price_eur_mvar", Kind.EXACT, bounds=PRICE)

# What clearing reads.
REQUIREMENTS = Table(
    "requirements",
    (HOUR, ZONE, DIRECTION, _MVAR, Column("priority_mvar", Kind.QUANTITY, optional=True, bounds=MAGNITUDE), _SESSION),
    key=(*MARKET, "session"),
    time="hour",
)
SESSIONS = Table(
    "sessions",
    (Column("session", Kind.TEXT), Column("requested", Kind.TIME), Column("start", Kind.TIME, optional=True)),
    key=("session",),
)
OFFERS = Table(
    "offers",
    (
        *(HOUR, ZONE, DIRECTION, UNIT, Column("group", Kind.TEXT, choices=("A", "B", "C")), _BLOCK),
        # Wider than Annex 3 allows, so that one bad offer is rejected and the rest still clear.
        Column("mvar", Kind.QUANTITY, bounds=("-10000", "10000")),
        *(_PRICE, amount("block_eur"), _MODE, Column("submitted", Kind.TIME, optional=True)),
        Column("indivisible", Kind.FLAG, optional=True, default=False),
        *(amount("min_income_eur"), amount("min_income_eur_mvar")),
    ),
    key=(*MARKET, "unit", "submitted", "block"),
    time="hour",
    subject=(*MARKET, "unit", "submitted"),
)
THERMAL_UNITS = Table(
    "thermal_units",
    (
        *(UNIT, _MODE, Column("p_max_mw", Kind.QUANTITY, bounds=RATING)),
        *(Column("p_min_mw", Kind.QUANTITY, bounds=MAGNITUDE), amount("start_eur"), amount("hot_start_eur")),
        Column("notice_min", Kind.WHOLE, optional=True, default=0, bounds=("0", "10000")),
    ),
    key=("unit", "mode"),
    subject=("unit",),
)
THERMAL_TERMS = Table(
    "thermal_terms", (HOUR, UNIT, _MODE, amount("term_eur")), key=("hour", "unit", "mode"), time="hour"
)
SCHEDULES = Table(
    "schedules", (HOUR, UNIT, Column("mode", Kind.WHOLE, bounds=("0", "20"))), key=("hour", "unit"), time="hour"
)
REACTIVE_LIMITS = Table(
    "reactive_limits", (HOUR, UNIT, DIRECTION, _MVAR), key=("hour", "unit", "direction"), time="hour"
)
BUSINESS_GROUPS = Table("business_groups", (UNIT, Column("business_group", Kind.TEXT)), key=("unit",))

# What clearing writes, and validation reads.
ASSIGNMENTS = Table(
    "assignments",
    (
        *(HOUR, ZONE, DIRECTION, UNIT, _BLOCK, _MVAR, _PRICE, amount("block_eur"), _SESSION),
        Column("minute", Kind.WHOLE, optional=True, default=0, bounds=("0", "59")),
    ),
    key=(*MARKET, "unit", "block", "session"),
    time="hour",
    subject=(*MARKET, "session"),
)
# A row for each mode that the market raised a thermal unit to. The term is on the highest.
COMMITMENTS = Table(
    "commitments",
    (
        *(HOUR, UNIT, _MODE, _SESSION, amount("term_eur")),
        Column("start", Kind.TEXT, optional=True, choices=tuple(Start)),
        Column("first_hour", Kind.HOUR, optional=True),
        Column("hours", Kind.WHOLE, optional=True, bounds=("1", "1000")),
        *(amount("start_eur"), amount("hot_start_eur")),
        Column("p_min_mw", Kind.QUANTITY, optional=True, bounds=MAGNITUDE),
    ),
    key=("hour", "unit", "mode", "session"),
    time="hour",
    subject=("hour", "unit", "session"),
)

# What comes after clearing.
BREAKDOWNS = Table("breakdowns", (TIME, PROVIDER, DIRECTION, _MVAR), key=("provider", "direction", "time"), time="time")
BREAKDOWN_SHARES = Table(
    "breakdown_shares", (PROVIDER, Column("share", Kind.QUANTITY, bounds=MAGNITUDE)), key=("provider",)
)
PROGRAMMES = Table(
    "programmes", (HOUR, PROVIDER, Column("p_mw", Kind.QUANTITY, bounds=POWER)), key=("provider", "hour"), time="hour"
)
DEASSIGNMENTS = Table(
    "deassignments",
    (TIME, ZONE, DIRECTION, UNIT, _MVAR, Column("plant", Kind.TEXT, optional=True)),
    key=("time", "zone", "direction", "unit", "plant"),
    time="time",
)
TURBINE_METERS = Table(
    "turbine_meters",
    (HOUR, UNIT, _MODE, Column("p_mwh", Kind.QUANTITY, signal=True, bounds=POWER)),
    key=("unit", "mode", "hour"),
    time="hour",
)
# A plant's additional capacity, from `time` to its next row or the hour's end, and what failing it costs before k.
AWARDS = Table(
    "awards",
    (
        *(TIME, PROVIDER, DIRECTION, _MVAR, Column("zone", Kind.TEXT, optional=True)),
        Column("price_eur_mvarh", Kind.EXACT, optional=True, bounds=("-1000000000", "1000000000")),
    ),
    key=("provider", "direction", "time"),
    time="time",
)

CLEARING_TABLES = (
    REQUIREMENTS,
    SESSIONS,
    OFFERS,
    THERMAL_UNITS,
    THERMAL_TERMS,
    SCHEDULES,
    REACTIVE_LIMITS,
    BUSINESS_GROUPS,
)
# What `awards` and the units' amounts are worked out from.
OUTCOME_TABLES = (ASSIGNMENTS, COMMITMENTS, BREAKDOWNS, BREAKDOWN_SHARES, PROGRAMMES, DEASSIGNMENTS, TURBINE_METERS)

# Clearing's reports.
COVERAGE = Table(
    "coverage",
    (
        *(HOUR, *columns(Kind.TEXT, "zone", "direction", "session")),
        *columns(Kind.QUANTITY, "required_mvar", "assigned_mvar", "surfaced_mvar", "uncovered_mvar"),
        *(*columns(Kind.QUANTITY, "priority_mvar", "group_a_mvar"), Column("gap_percent", Kind.QUANTITY)),
    ),
    key=(*MARKET, "session"),
    time="hour",
)
REJECTIONS = Table(
    "rejections",
    (
        HOUR,
        *columns(Kind.TEXT, "zone", "direction", "unit"),
        Column("submitted", Kind.TIME),
        Column("reason", Kind.TEXT),
    ),
    key=(*MARKET, "unit", "submitted"),
    time="hour",
)
COMPETITION = Table(
    "competition",
    (
        *(HOUR, *columns(Kind.TEXT, "zone", "direction", "session"), Column("business_groups", Kind.WHOLE)),
        *(*columns(Kind.QUANTITY, "required_mvar", "offered_mvar"), Column("pivotal", Kind.TEXT)),
        *columns(Kind.FLAG, "competitive", "zone_may_open"),
    ),
    key=(*MARKET, "session"),
    time="hour",
)
