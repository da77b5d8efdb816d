"""The limits and columns that input tables share."""

from schemas.codes import Direction
from schemas.tables import Column, Kind

# Far above any real plant or network, and low enough that no product overflows.
POWER = ("-100000", "100000")
MAGNITUDE = ("0", "100000")
RATING = ("0.001", "100000")
VOLTAGE = ("0", "2000")
NOMINAL_VOLTAGE = ("0.1", "2000")
PRICE = ("-100000", "100000")
AMOUNT = ("0", "10000000")
MAX_NAME_LENGTH = 200

PROVIDER = Column("provider", Kind.TEXT)
UNIT = Column("unit", Kind.TEXT)
ZONE = Column("zone", Kind.TEXT)
HOUR = Column("hour", Kind.HOUR)
TIME = Column("time", Kind.TIME)
DIRECTION = Column("direction", Kind.TEXT, choices=tuple(Direction))
CAPACITIES = (Column("gen_mvar", Kind.QUANTITY, bounds=MAGNITUDE), Column("abs_mvar", Kind.QUANTITY, bounds=MAGNITUDE))
SIGNALS = (
    Column("p_mw", Kind.QUANTITY, signal=True, bounds=POWER),
    Column("q_mvar", Kind.QUANTITY, signal=True, bounds=POWER),
    Column("u_kv", Kind.QUANTITY, signal=True, bounds=VOLTAGE),
)


def columns(kind: Kind, *names: str, optional: bool = False) -> tuple[Column, ...]:
    return tuple(Column(name, kind, optional=optional) for name in names)


def amount(name: str) -> Column:
    """A sum of money that may be left out."""
    return Column(name, Kind.EXACT, optional=True, bounds=AMOUNT)
