"""How a table contract is written down.

In frames, a quantity is an Int64 of whole thousandths of the unit in its name, and money is an Int64 of
cents. They become decimals only at the edges: files and the database.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import timedelta
from enum import Enum, auto
from functools import cached_property

import polars as pl

UTC_TIME = pl.Datetime("us", "UTC")
# Room for a 15-decimal price, its quarter-hour mean, the regulation's factors and a 3-decimal energy.
EXACT_SCALE = 27
EXACT = pl.Decimal(38, EXACT_SCALE)


class Kind(Enum):
    TEXT = auto()
    TIME = auto()
    HOUR = auto()
    END = auto()  # An exclusive hour, or a local date that is included.
    QUANTITY = auto()
    MONEY = auto()
    EXACT = auto()
    WHOLE = auto()
    FLAG = auto()


DTYPES: dict[Kind, pl.DataType] = {
    Kind.TEXT: pl.String(),
    Kind.TIME: UTC_TIME,
    Kind.HOUR: UTC_TIME,
    Kind.END: UTC_TIME,
    Kind.QUANTITY: pl.Int64(),
    Kind.MONEY: pl.Int64(),
    Kind.EXACT: EXACT,
    Kind.WHOLE: pl.Int64(),
    Kind.FLAG: pl.Boolean(),
}
DECIMALS = {Kind.QUANTITY: 3, Kind.MONEY: 2}


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    optional: bool = False  # The column may be absent, and its cells empty.
    signal: bool = False  # The column must exist; an empty cell is a signal that did not arrive valid.
    default: bool | int | str | None = None
    choices: tuple[str, ...] = ()
    bounds: tuple[str, str] | None = None  # Inclusive, in the column's unit.


@dataclass(frozen=True)
class Table:
    name: str
    columns: tuple[Column, ...]
    key: tuple[str, ...]
    time: str | None = None  # The column that places a row in a period. Registry tables have none.
    # On a topic, a message replaces every earlier row that shares these columns. By default, the key.
    subject: tuple[str, ...] | None = None
    reach: timedelta = timedelta(0)  # Rows this long before a period still bear on it.

    @cached_property
    def schema(self) -> pl.Schema:
        return pl.Schema({column.name: DTYPES[column.kind] for column in self.columns})

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def texts(self) -> list[str]:
        return [column.name for column in self.columns if column.kind is Kind.TEXT]

    def with_only(self, names: Collection[str]) -> "Table":
        return replace(self, columns=tuple(column for column in self.columns if column.name in names))

    @cached_property
    def _empty(self) -> pl.DataFrame:
        return pl.DataFrame(schema=self.schema)

    def empty(self) -> pl.DataFrame:
        return self._empty.clone()

    def conform(self, frame: pl.DataFrame) -> pl.DataFrame:
        """The table's columns in order and with their types. Optional ones may be missing."""
        if frame.columns == self.names and frame.dtypes == self.schema.dtypes():
            return frame.clone()
        return frame.select(
            (pl.lit(column.default) if column.optional and column.name not in frame else pl.col(column.name))
            .cast(DTYPES[column.kind])
            .alias(column.name)
            for column in self.columns
        )

    def stack(self, *frames: pl.DataFrame) -> pl.DataFrame:
        return pl.concat([self.empty(), *(self.conform(frame) for frame in frames)])


# A spreadsheet that opens a CSV runs a cell that starts with one of these. An apostrophe keeps it text.
_FORMULA = r"'*[=+\-@]"


def guarded(text: pl.Expr) -> pl.Expr:
    return text.str.replace(f"^({_FORMULA})", "'${1}")


def unguarded(text: pl.Expr) -> pl.Expr:
    return text.str.replace(f"^'({_FORMULA})", "${1}")
