"""Code lists. Their values appear in users' files and queries, so they never change."""

from enum import StrEnum

EURO = "EUR"


class Service(StrEnum):
    REALTIME = "realtime"  # P.O. 7.4 §6.2
    FIXED_SETPOINT = "fixed-setpoint"  # §6.1.1.b
    BASIC_VOLTAGE = "basic-voltage"  # §6.1.2
    POWER_FACTOR = "power-factor"  # §6.1.1.a


# What `hours` shows for those who are in no registry: §10.2 of 2000's transmission owners, and the SENI's agents.
TRANSMISSION, DISPATCHED = "transmission", "dispatch"
SETPOINT_SERVICES = [Service.REALTIME.value, Service.FIXED_SETPOINT.value]
SAMPLED_SERVICES = [*SETPOINT_SERVICES, Service.BASIC_VOLTAGE.value]


class Capability(StrEnum):
    TED749 = "ted749"
    RD413 = "rd413"
    SYNCHRONOUS = "synchronous"
    DEMAND = "demand"


class Mode(StrEnum):
    U = "U"
    Q = "Q"
    PF = "PF"
    OFF = "OFF"


class Centre(StrEnum):
    """The operator's two control centres."""

    CECOEL = "CECOEL"
    CECORE = "CECORE"


class Basis(StrEnum):
    """Why a sample was judged against the setpoint that it shows."""

    LATEST = "latest"
    HELD = "held"
    DEFAULT = "default"
    NOTIFIED = "notified"
    INSTRUCTION = "instruction"


class Direction(StrEnum):
    GENERATION = "gen"
    ABSORPTION = "abs"


class Outcome(StrEnum):
    COMPLIES = "complies"
    SATURATED = "saturated"
    FAILS = "fails"
    INVALID = "invalid"
    EXCLUDED = "excluded"


COMPLIANT_OUTCOMES = [Outcome.COMPLIES.value, Outcome.SATURATED.value]
JUDGED_OUTCOMES = [*COMPLIANT_OUTCOMES, Outcome.FAILS.value]


class Reason(StrEnum):
    NO_SETPOINT = "no-setpoint"
    SETPOINT_OFF = "setpoint-off"
    FAST_VOLTAGE_CHANGE = "fast-voltage-change"
    NO_FRESH_READING = "no-fresh-reading"
    READING_NOT_VALID = "reading-not-valid"
    SIGNAL_MISSING = "signal-missing"
    IN_BAND = "in-band"
    AT_CAPACITY = "at-capacity"
    BELOW_BAND = "below-band"
    ABOVE_BAND = "above-band"
    NOT_ZERO = "not-zero"
    VOLTAGE_IN_RANGE = "voltage-in-range"
    SHORT_OF_CAPACITY = "short-of-capacity"
    NOT_A_PROVIDER = "not-a-provider"
    OUTAGE = "outage"
    MODULES_AT_CAPACITY = "modules-at-capacity"
    NODE_IN_BAND = "node-in-band"
    NODE_NOT_VALID = "node-not-valid"
    BELOW_FLOOR = "below-floor"
    NO_VOLTAGE_SETPOINT = "no-voltage-setpoint"


class OperatingMode(StrEnum):
    """The signal "Modo de Funcionamiento" of the 2022 signal specification, §2."""

    OFF = "OFF"
    ALERT = "ALERTA"
    COMPLIES = "CUMPLE"
    SATURATED = "SATURADO"
    FAILS = "INCUMPLE"


class State(StrEnum):
    S1 = "S1"
    S2 = "S2"
    NA = "NA"


class Concept(StrEnum):
    """P.O. 14.4 §29: DC is a right to collect, OP an obligation to pay."""

    DCQB = "DCQB"
    DCQBDI = "DCQBDI"
    OPQBIN = "OPQBIN"
    DCQO = "DCQO"
    DCQODI = "DCQODI"
    OPQOIN = "OPQOIN"
    OPQCIN = "OPQCIN"
    DCQA = "DCQA"
    DCQAR = "DCQAr"
    OPQAINAR = "OPQAINAR"
    OPQAINAA = "OPQAINAA"
    OPQAIN = "OPQAIN"
    # sandbox-2022 §5, which has no codes of its own.
    DCQAD = "DCQAD"
    OPQADES = "OPQADES"
    OPQINCAD = "OPQINCAD"
    OPQINCDES = "OPQINCDES"
    # P.O. 7.4 (2000), Annex 5.
    RDBA_CQG = "RDBA_CQG"
    RDBA_CQA = "RDBA_CQA"
    RUB_CAQG = "RUB_CAQG"
    RUB_CAQA = "RUB_CAQA"
    RFP_CQGFP = "RFP_CQGFP"
    RFP_CQAFP = "RFP_CQAFP"
    RFP_QGH = "RFP_QGH"
    RFP_QAH = "RFP_QAH"
    # The SENI.
    SRCT = "SRCT"
    SRCT_DEBT = "SRCT_DEBT"
    SRCT_SCALING = "SRCT_SCALING"


DAILY_CONCEPTS = [Concept.DCQBDI.value, Concept.DCQODI.value]
# What a unit gets from the markets, whatever its plants' hours were.
UNIT_CONCEPTS = ["DCQA", "DCQAr", "OPQAINAR", "OPQAINAA", "DCQAD", "OPQADES", "OPQINCDES"]
# Products of decimals. Any other amount may hold a quotient that no number of decimals spells.
PRODUCT_CONCEPTS = ["DCQB", "DCQBDI", "OPQBIN", "DCQO", "DCQODI", "OPQOIN", "OPQCIN"]


class Start(StrEnum):
    COLD = "cold"
    HOT = "hot"
    TURBINE = "turbine"  # One more gas turbine of a combined cycle.


class Measure(StrEnum):
    """P.O. 7.4 §9, from the mildest."""

    NORMAL = "normal"
    COORDINATION = "coordination"
    EXCEPTIONAL = "exceptional"


NO_DATA = "no-data"  # A zone's state while none of its pilot nodes has a reading.


class Conduct(StrEnum):
    """§10.4: how a transformer was run under an instruction."""

    FOLLOWED = "followed"
    NOT_FOLLOWED = "not-followed"
    EXCUSED = "excused"
    UNKNOWN = "unknown"
    NOT_APPLICABLE = "not-applicable"


class Verdict(StrEnum):
    """§8: of a phase of a qualification test."""

    PASSED = "passed"
    FAILED = "failed"
    MISSING = "missing"
    WAIVED = "waived"


class Tariff(StrEnum):
    PEAK = "peak"
    FLAT = "flat"
    VALLEY = "valley"


class Offer(StrEnum):
    """P.O. 7.4 (2000) §7.3."""

    A1 = "A1"
    A2 = "A2"
    B1 = "B1"
    B2 = "B2"


class Dispatch(StrEnum):
    MERIT = "merit"
    LIMITED = "limited"
    CONDENSER = "condenser"
    FORCED = "forced"


class Finding(StrEnum):
    CONFLICTING_READINGS = "conflicting-readings"
    CONFLICTING_SETPOINTS = "conflicting-setpoints"
    UNREGISTERED_PROVIDER = "unregistered-provider"
    BELOW_THRESHOLD = "below-power-threshold"
    SHORT_STAY = "short-stay"
    PENDING_ADAPTATION = "pending-adaptation"
    INSTRUCTION_NOT_JUDGED = "instruction-not-judged"
    NOT_SETTLED = "service-not-settled"
    MISSING_METER = "missing-meter"
    MISSING_PRICE = "missing-price"
    MISSING_DEMAND = "missing-demand"
    ADDITIONAL_NOT_PRICED = "additional-not-priced"
    CONNECTION_OVER_THRESHOLD = "connection-over-threshold"
    MISSING_CONNECTION_METER = "missing-connection-meter"
    WRONG_BREAKDOWN = "wrong-breakdown"
    NOT_BROKEN_DOWN = "not-broken-down"
    NOT_ASSIGNED = "not-assigned"
    START_NOT_VERIFIED = "start-not-verified"
    RECIRCULATION = "recirculation"
    LATE_MANOEUVRE = "late-manoeuvre"
    OFFER_NOT_ACCEPTED = "offer-not-accepted"
    NOT_SCALED = "not-scaled"
