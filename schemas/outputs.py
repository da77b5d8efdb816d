"""The result tables, as documented in docs/outputs.md."""

from dataclasses import replace

from schemas.columns import columns
from schemas.tables import Column, Kind, Table

RETRIBUTABLE = ["ret_gen_mvarh", "ret_abs_mvarh"]
PENALISABLE_MANDATORY = ["pen_gen_mandatory_mvarh", "pen_abs_mandatory_mvarh"]
PENALISABLE_ADDITIONAL = ["pen_gen_additional_mvarh", "pen_abs_additional_mvarh"]
ENERGIES = [*RETRIBUTABLE, *PENALISABLE_MANDATORY, *PENALISABLE_ADDITIONAL]
# Each hourly energy, with its direction in the braces, and the samples' column that it adds up.
ENERGY_CONTRIBUTIONS = {
    "ret_{}_mvarh": "retributable_mvar",
    "pen_{}_mandatory_mvarh": "pen_mandatory_mvar",
    "pen_{}_additional_mvarh": "pen_additional_mvar",
}
CONTRIBUTIONS = [
    "retributable_mvar",
    "pen_mandatory_mvar",
    "pen_additional_mvar",
    "required_mandatory_mvar",
    "delivered_mandatory_mvar",
]

SAMPLES = Table(
    "samples",
    (
        Column("time", Kind.TIME),
        *columns(Kind.TEXT, "provider", "outcome"),
        Column("q_required_mvar", Kind.QUANTITY, optional=True),
        *columns(Kind.TEXT, "service", "operating_mode", "reason"),
        Column("reading_time", Kind.TIME),
        *columns(Kind.QUANTITY, "p_mw", "q_mvar", "u_kv"),
        *columns(Kind.FLAG, "reading_valid", "regulating"),
        Column("setpoint_time", Kind.TIME),
        Column("setpoint_mode", Kind.TEXT),
        Column("setpoint_value", Kind.QUANTITY),
        Column("setpoint_basis", Kind.TEXT),
        *columns(Kind.TEXT, "disturbance", "direction", optional=True),
        *columns(
            Kind.QUANTITY,
            *("band_low_mvar", "band_high_mvar", "q_max_mvar", "mandatory_mvar", "additional_mvar"),
            optional=True,
        ),
        *(Column(name, Kind.QUANTITY, optional=True, default=0) for name in CONTRIBUTIONS),
        *columns(Kind.TEXT, "reading_origin", "setpoint_origin", "setpoint_centre", optional=True),
    ),
    key=("provider", "time"),
    time="time",
)

HOURS = Table(
    "hours",
    (
        Column("hour", Kind.HOUR),
        *columns(Kind.TEXT, "provider", "state"),
        *columns(Kind.WHOLE, "analysed", "compliant", optional=True),
        *(Column(name, Kind.QUANTITY, optional=True, default=0) for name in ENERGIES),
        Column("service", Kind.TEXT),
        Column("witnessed", Kind.WHOLE, optional=True),
        *columns(
            Kind.QUANTITY,
            *("sampled_p_sum_mw", "required_mandatory_mvarh", "delivered_mandatory_mvarh"),
            *("metered_p_mwh", "metered_q_mvarh", "range_low_mvarh", "range_high_mvarh"),
            optional=True,
        ),
    ),
    key=("provider", "hour"),
    time="hour",
)

# An hour's intermediate figures, under the names that its rulebook gives them.
FIGURES = Table(
    "figures",
    (Column("hour", Kind.HOUR), *columns(Kind.TEXT, "provider", "figure"), Column("value", Kind.EXACT)),
    key=("provider", "hour", "figure"),
    time="hour",
)

# One row per provider behind each ledger line. An empty amount is waiting for a price.
LEDGER_DETAILS = Table(
    "ledger_details",
    (
        Column("period", Kind.HOUR),
        *columns(Kind.TEXT, "unit", "concept", "provider"),
        Column("quantity", Kind.QUANTITY),
        Column("quantity_unit", Kind.TEXT),
        *columns(Kind.EXACT, "price", "exact_amount"),
        Column("producing", Kind.FLAG, optional=True),
        Column("pma_eur_mwh", Kind.EXACT, optional=True),
        Column("clause", Kind.TEXT),
        Column("note", Kind.TEXT, optional=True),
        Column("provisional", Kind.FLAG, optional=True, default=False),
    ),
    key=("period", "unit", "concept", "provider"),
    time="period",
)

LEDGER = Table(
    "ledger",
    (
        Column("period", Kind.HOUR),
        *columns(Kind.TEXT, "unit", "concept"),
        Column("amount", Kind.MONEY),
        Column("currency", Kind.TEXT),
        Column("quantity", Kind.QUANTITY),
        Column("quantity_unit", Kind.TEXT),
        Column("price", Kind.EXACT),
        Column("clause", Kind.TEXT),
        Column("provisional", Kind.FLAG),
    ),
    key=("period", "unit", "concept"),
    time="period",
)

COST = Table(
    "cost",
    (Column("hour", Kind.HOUR), *columns(Kind.MONEY, "sct", "hourly_amount", "daily_amount")),
    key=("hour",),
    time="hour",
)

COST_SHARES = Table(
    "cost_shares",
    (
        Column("hour", Kind.HOUR),
        Column("unit", Kind.TEXT),
        Column("mwh", Kind.QUANTITY),
        Column("amount", Kind.MONEY),
    ),
    key=("hour", "unit"),
    time="hour",
)

STATEMENT = Table(
    "statement",
    (
        *columns(Kind.TEXT, "month", "unit", "concept"),
        Column("amount", Kind.MONEY),
        Column("currency", Kind.TEXT),
        Column("quantity", Kind.QUANTITY, optional=True),
        *columns(Kind.TEXT, "quantity_unit", "clause", optional=True),
        Column("lines", Kind.WHOLE),
        Column("provisional", Kind.FLAG),
    ),
    key=("month", "unit", "concept"),
)

FINDINGS = Table(
    "findings",
    (*columns(Kind.TEXT, "code", "provider"), Column("time", Kind.TIME), Column("evidence", Kind.TEXT)),
    key=("time", "code", "provider"),
    time="time",
)

# What the markets leave for a day's settlement. They are handed on with the inputs.
MARKET_DETAILS, MARKET_FINDINGS = (
    replace(LEDGER_DETAILS, name="market_details"),
    replace(FINDINGS, name="market_findings"),
)

# What a day leaves for its month to decide on: the daily payment's test, and §10.5's threshold.
STANDING = Table(
    "standing",
    (
        Column("day", Kind.HOUR),
        *columns(Kind.TEXT, "provider", "service"),
        *columns(Kind.WHOLE, "hours", "witnessed", "idle_analysed", "idle_witnessed"),
        *columns(Kind.QUANTITY, "idle_required_mvarh", "idle_delivered_mvarh"),
    ),
    key=("day", "provider", "service"),
    time="day",
)

AT_RISK = Table(
    "hours_at_risk",
    (
        Column("hour", Kind.HOUR),
        Column("provider", Kind.TEXT),
        *columns(Kind.WHOLE, "analysed", "compliant", "remaining"),
    ),
    key=("provider", "hour"),
    time="hour",
)

# The registry as results carry it, with every default filled in.
REGISTRY = Table(
    "registry",
    (
        *columns(Kind.TEXT, "provider", "unit", "service", "capability"),
        *columns(Kind.QUANTITY, "p_max_mw", "u_nominal_kv", "installed_mw"),
        *columns(Kind.TEXT, "pps", "zone", "technology"),
        *columns(Kind.HOUR, "valid_from", "valid_to"),
    ),
    key=("provider", "valid_from"),
)

CORRECTION = Table(
    "correction",
    (
        *columns(Kind.TEXT, "month", "unit", "concept"),
        *columns(Kind.MONEY, "billed", "due", "amount"),
        Column("currency", Kind.TEXT),
    ),
    key=("month", "unit", "concept"),
)

CHANGES = Table(
    "changes",
    (
        Column("hour", Kind.HOUR),
        *columns(Kind.TEXT, "provider", "unit", "state_a", "state_b"),
        *columns(Kind.QUANTITY, "retributable_change_mvarh", "penalisable_change_mvarh"),
        Column("amount_change", Kind.MONEY),
        Column("cause", Kind.TEXT),
    ),
    key=("provider", "hour"),
    time="hour",
)
