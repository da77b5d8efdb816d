"""What can be wrong with a simulated plant."""

from enum import StrEnum


class Fault(StrEnum):
    # The plant misbehaves.
    SATURATED = "saturated"
    SLUGGISH = "sluggish"
    WRONG_SIGN = "wrong-sign"
    LINK_LOST = "link-lost"
    # Its data does.
    SLOW_CADENCE = "slow-cadence"
    OUT_OF_RANGE = "out-of-range"
    FROZEN = "frozen"
    WRONG_UNITS = "wrong-units"
    CLOCK_SKEW = "clock-skew"
    METER_MISMATCH = "meter-mismatch"


MISBEHAVIOUR = (Fault.SATURATED, Fault.SLUGGISH, Fault.WRONG_SIGN, Fault.LINK_LOST)
