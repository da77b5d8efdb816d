"""Bounds that shorten the search and change no optimum.

Left alone, the solver's relaxation starts a fraction of a thermal unit, which is far cheaper than any real answer.
So each combination of the units that can be raised in an hour is priced by merit order, and the hour must cost at
least what its combination does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import prod

import numpy as np
from numpy.typing import NDArray

from pipeline.markets.solver import Programme

# With more in an hour, they slow the solver more than they help it.
_MOST_COMBINATIONS = 250


@dataclass(frozen=True)
class Supply:
    """A block, with its own term spread over all its lots."""

    unit: str
    group: str
    lots: int
    lot_eur: float
    needs: int | None  # The variable that says its unit is raised.


@dataclass
class Balance:
    """One market. Its goals are the groups that count, the lots asked of them and the shortfall's variable."""

    supplies: list[Supply] = field(default_factory=list)
    costs: dict[int, float] = field(default_factory=dict)
    surfacing: list[tuple[str, int, int]] = field(default_factory=list)  # Group, variable and lots.
    goals: list[tuple[str, int, int]] = field(default_factory=list)
    limits: dict[str, int] = field(default_factory=dict)


def bound_hour(programme: Programme, ladders: Sequence[Sequence[int]], balances: Sequence[Balance]) -> None:
    """`ladders` has each unit's variables in order of mode. No other zone shares a limit with these markets."""
    if not ladders or prod(len(ladder) + 1 for ladder in ladders) > _MOST_COMBINATIONS:
        return
    rungs = np.array(list(product(*(range(len(ladder) + 1) for ladder in ladders))))
    raised = {v: rungs[:, unit] > rung for unit, ladder in enumerate(ladders) for rung, v in enumerate(ladder)}
    weights = np.array([programme.variable() for _ in rungs])

    def less(values: NDArray[np.generic]) -> dict[int, float]:
        kept = np.flatnonzero(values)
        return dict(zip(weights[kept].tolist(), (-values[kept].astype(np.float64)).tolist(), strict=True))

    programme.exactly(less(np.ones(len(rungs))), -1)
    for running, on in raised.items():
        programme.exactly({running: 1.0} | less(on), 0)
    for balance in balances:
        costs, shortfalls = _merit_order(balance, raised, len(rungs))
        programme.at_least(balance.costs | less(costs), 0)
        for short, lots in shortfalls.items():
            programme.at_least({short: 1.0} | less(lots), 0)


def _merit_order(
    balance: Balance, raised: Mapping[int, NDArray[np.bool_]], count: int
) -> tuple[NDArray[np.float64], dict[int, NDArray[np.int64]]]:
    """For each combination, the least cost of covering all that can be covered, and what is left."""
    supplies = sorted(balance.supplies, key=lambda supply: supply.lot_eur)
    offered = np.zeros((count, len(supplies)), np.int64)
    for place, supply in enumerate(supplies):
        offered[:, place] = supply.lots * (1 if supply.needs is None else raised[supply.needs])
    for unit, limit in balance.limits.items():
        own = np.array([supply.unit == unit for supply in supplies], np.bool_)
        offered[:, own] = _first(offered[:, own], np.full(count, limit))
    taken, shortfalls = np.zeros_like(offered), {}
    for groups, target, short in sorted(balance.goals, key=lambda goal: len(goal[0])):
        counted = np.array([supply.group in groups for supply in supplies], np.bool_)
        surfaced = sum(lots * raised[running] for group, running, lots in balance.surfacing if group in groups)
        wanted = target - surfaced - taken[:, counted].sum(axis=1)
        more = _first((offered - taken) * counted, wanted)
        taken, shortfalls[short] = taken + more, (wanted - more.sum(axis=1)).clip(0)
    return taken @ np.array([supply.lot_eur for supply in supplies], np.float64), shortfalls


def _first(lots: NDArray[np.int64], wanted: NDArray[np.int64]) -> NDArray[np.int64]:
    first: NDArray[np.int64] = (wanted[:, None] - (lots.cumsum(axis=1) - lots)).clip(0, lots)
    return first
