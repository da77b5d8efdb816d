"""The tables of the border between transmission and distribution, as documented in docs/border.md."""

from schemas.codes import Measure
from schemas.columns import NOMINAL_VOLTAGE, POWER, TIME, VOLTAGE, ZONE, columns
from schemas.tables import Column, Kind, Table

_NODE, _TRANSFORMER = Column("node", Kind.TEXT), Column("transformer", Kind.TEXT)
_U = Column("u_kv", Kind.QUANTITY, signal=True, bounds=VOLTAGE)
_TAPS = ("-1000", "1000")

PILOT_NODES = Table(
    "pilot_nodes", (_NODE, ZONE, Column("u_nominal_kv", Kind.QUANTITY, bounds=NOMINAL_VOLTAGE)), key=("node",)
)
PILOT_VOLTAGES = Table("pilot_voltages", (TIME, _NODE, _U), key=("node", "time"), time="time")
TRANSFORMERS = Table(
    "transformers",
    (
        *(_TRANSFORMER, Column("operator", Kind.TEXT), ZONE),
        Column("distribution_kv", Kind.QUANTITY, bounds=NOMINAL_VOLTAGE),
        *(
            Column(name, Kind.FLAG, optional=True, default=True)
            for name in ("on_load_taps", "remote_control", "meshed")
        ),
        *(Column(name, Kind.WHOLE, optional=True, bounds=_TAPS) for name in ("lowest_tap", "highest_tap")),
    ),
    key=("transformer",),
)
TRANSFORMER_READINGS = Table(
    "transformer_readings",
    (
        *(TIME, _TRANSFORMER, Column("tap", Kind.WHOLE, signal=True, bounds=_TAPS)),
        *(Column("automatic", Kind.FLAG, signal=True), Column("q_mvar", Kind.QUANTITY, signal=True, bounds=POWER), _U),
    ),
    key=("transformer", "time"),
    time="time",
)
INSTRUCTIONS = Table(
    "border_instructions",
    (
        *(TIME, ZONE, Column("measure", Kind.TEXT, choices=tuple(Measure))),
        *(Column("scenario", Kind.TEXT, optional=True, choices=("over", "under")),),
        Column("operator", Kind.TEXT, optional=True),
    ),
    key=("zone", "time", "operator"),
)
IMPEDIMENTS = Table(
    "border_impediments",
    (_TRANSFORMER, *columns(Kind.TIME, "start", "end"), Column("reason", Kind.TEXT)),
    key=("transformer", "start"),
)
ACTIONS = Table(
    "border_actions",
    (TIME, ZONE, Column("kind", Kind.TEXT, choices=("prior", "other")), Column("description", Kind.TEXT)),
    key=("zone", "time", "description"),
    time="time",
)
BORDER_TABLES = (PILOT_NODES, PILOT_VOLTAGES, TRANSFORMERS, TRANSFORMER_READINGS, INSTRUCTIONS, IMPEDIMENTS, ACTIONS)

STATES = Table(
    "border_states",
    (*columns(Kind.TIME, "start_time", "end_time"), *columns(Kind.TEXT, "zone", "state", "scenario")),
    key=("zone", "start_time"),
    time="start_time",
)
COMPLIANCE = Table(
    "border_compliance",
    (
        *columns(Kind.TIME, "start_time", "end_time"),
        *columns(Kind.TEXT, "zone", "operator", "transformer", "measure", "scenario", "verdict", "reason"),
        Column("tap_moves", Kind.WHOLE),
    ),
    key=("transformer", "start_time"),
    time="start_time",
)
QUARTERS = Table(
    "border_quarters",
    (
        *(Column("start_time", Kind.TIME), *columns(Kind.TEXT, "quarter", "zone", "operator")),
        *columns(Kind.WHOLE, "coordination_min", "exceptional_min", "no_data_min", "instructions"),
        *columns(Kind.WHOLE, "followed", "not_followed", "excused", "unknown", "prior_actions", "other_actions"),
    ),
    key=("quarter", "zone", "operator"),
    time="start_time",
)
