"""What a qualification test shows, as documented in docs/qualification.md."""

from schemas.columns import PROVIDER, TIME, columns
from schemas.tables import Column, Kind, Table

RESPONSES = Table(
    "responses",
    (
        *(TIME, PROVIDER, Column("end_time", Kind.TIME), *columns(Kind.WHOLE, "round", "phase", optional=True)),
        *(*columns(Kind.TEXT, "setpoint_mode", "mode_change"), Column("setpoint_value", Kind.QUANTITY)),
        *columns(Kind.QUANTITY, "p_mw", "q_before_mvar", "q_required_mvar", "q_steady_mvar", "mandatory_mvar"),
        *columns(Kind.QUANTITY, "response_s", "settling_s", "overshoot_percent", "bump_mvar", "ramp_percent_min"),
        *(Column("follows_ramp", Kind.FLAG), *columns(Kind.WHOLE, "analysed", "compliant")),
        *columns(Kind.TEXT, "verdict", "reason"),
    ),
    key=("provider", "time"),
    time="time",
)
PHASES = Table(
    "qualification_phases",
    (
        *(Column("test_start", Kind.TIME), PROVIDER, *columns(Kind.WHOLE, "round", "phase")),
        *(*columns(Kind.TIME, "start_time", "end_time"), Column("steps", Kind.WHOLE)),
        *columns(Kind.QUANTITY, "p_mw", "q_required_mvar", "q_steady_mvar", "mandatory_mvar", "capacity_mvar"),
        *columns(Kind.QUANTITY, "response_s", "settling_s", "overshoot_percent"),
        *columns(Kind.TEXT, "verdict", "reason"),
    ),
    key=("provider", "test_start", "round", "phase"),
    time="test_start",
)
