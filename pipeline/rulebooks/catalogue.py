"""The parameters that exist, and which values each accepts."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal, InvalidOperation
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from typing import Any

import polars as pl

from pipeline.period import parse_moment
from schemas.errors import Refusal
from schemas.tables import UTC_TIME

Value = int | bool | str | datetime | None
UNSET = "none"

_DECIMALS = {"whole": 0, "quantity": 3, "number": 6}
_DTYPES = {"flag": pl.Boolean(), "choice": pl.String(), "text": pl.String(), "time": UTC_TIME}


@dataclass(frozen=True)
class Parameter:
    key: str
    kind: str
    about: str
    unit: str = ""
    min: Decimal | None = None
    max: Decimal | None = None
    choices: Sequence[int | str] = ()
    uniform: bool = False  # The same for every provider and date.
    optional: bool = False  # It may be `none`.
    pattern: str = ""  # What a text must match,
    example: str = ""  # and one that does.

    @property
    def dtype(self) -> pl.DataType:
        return _DTYPES.get(self.kind, pl.Int64())

    def parse(self, text: str, place: str) -> Value:
        """As frames hold it: a number in millionths, a quantity in thousandths, hours as bits."""
        if self.optional and text.lower() == UNSET:
            return None
        if self.kind == "time":
            return parse_moment(text, f"{place}, {self.key}")
        value = self._value(text)
        if value is None:
            raise Refusal(f"{text!r} is not a possible value of {self.key}", f"Give {self._wanted()}", place)
        return value

    def _value(self, text: str) -> Value:
        if self.kind == "text":
            return text if re.fullmatch(self.pattern, text) else None
        if self.kind == "flag":
            return {"true": True, "false": False}.get(text.lower())
        if self.kind == "hours":
            hours = {hour.strip() for hour in text.strip("[]").split(",")}
            return sum(1 << int(hour) for hour in hours) if hours <= set(map(str, range(1, 25))) else None
        if self.choices:
            return {str(choice): choice for choice in self.choices}.get(text)
        try:
            number = Decimal(text)
        except InvalidOperation:
            return None
        assert self.min is not None and self.max is not None
        if not number.is_finite() or not self.min <= number <= self.max:
            return None
        scaled = number.scaleb(_DECIMALS[self.kind])
        return int(scaled) if scaled == int(scaled) else None

    def _wanted(self) -> str:
        if self.kind == "text":
            return f"one such as {self.example}"
        if self.kind == "flag":
            return "true or false"
        if self.kind == "hours":
            return "hours from 1 to 24, separated by commas"
        if self.choices:
            return "one of " + ", ".join(map(str, self.choices))
        if self.kind == "whole":
            return f"a whole number from {self.min} to {self.max}"
        return f"a number from {self.min} to {self.max}, with at most {_DECIMALS[self.kind]} decimals"


def shipped(name: str) -> dict[str, Any]:
    text = (files("pipeline.rulebooks") / f"{name}.toml").read_text(encoding="utf-8")
    return tomllib.loads(text, parse_float=Decimal)


@cache
def catalogue() -> dict[str, Parameter]:
    parts = sorted(file.name.removesuffix(".toml") for file in (files("pipeline.rulebooks") / "parameters").iterdir())
    return {key: Parameter(key, **entry) for part in parts for key, entry in shipped(f"parameters/{part}").items()}


def parameter(key: str, place: str) -> Parameter:
    if key not in catalogue():
        near = get_close_matches(key, catalogue(), n=1)
        advice = f"Use {near[0]} if you meant it; " if near else "Remove it; "
        raise Refusal(f"there is no parameter {key!r}", advice + "`varledger parameters` lists them", place)
    return catalogue()[key]


def as_text(value: object) -> str:
    """A TOML value as `--set` would spell it."""
    if isinstance(value, list):
        return ",".join(map(str, value))
    return str(value).lower() if isinstance(value, bool) else str(value)
