"""Code lists. Their values appear in users' files and queries, so they never change."""

from enum import StrEnum


class Service(StrEnum):
    REALTIME = "realtime"  # P.O. 7.4 §6.2
    FIXED_SETPOINT = "fixed-setpoint"  # §6.1.1.b
    BASIC_VOLTAGE = "basic-voltage"  # §6.1.2
    POWER_FACTOR = "power-factor"  # §6.1.1.a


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


DAILY_CONCEPTS = [Concept.DCQBDI.value, Concept.DCQODI.value]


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
