"""A method is a rulebook's formulas. Its numbers are in `pipeline/rulebooks`, whose `method` names one of these."""

from functools import cache
from importlib import import_module

from pipeline.methods.base import Method
from pipeline.rulebooks.rules import Rules, heading


def method_of(rules: Rules) -> Method:
    return _named(heading(rules.rulebook)["method"])


@cache
def _named(name: str) -> Method:
    method: Method = import_module(f"{__name__}.{name}").METHOD
    return method
