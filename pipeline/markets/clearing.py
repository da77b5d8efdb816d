"""P.O. 7.4 §7.5: one optimisation over all of a session's periods, for zones that no limit ties to any other.

Capacity is counted in lots, the least that can be assigned. Floats only steer the search: what is assigned is
whole lots, and what it is paid is worked out exactly elsewhere.
"""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import polars as pl

from pipeline.exact import MILLION, THOUSAND
from pipeline.markets.combinations import Balance, Supply, bound_hour
from pipeline.markets.solver import Effort, Programme, Solution, Terms
from pipeline.markets.thermal import Raising, ThermalUnit

Market = tuple[datetime, str, str]
Row = dict[str, Any]
# Up to this many yes-or-no decisions, the optimum is proved and ties among them are broken too.
_SMALL = 150
# Under half of the least difference in cost, which is a cent for a tenth of a Mvar.
_SAME_COST = 4e-4
# The least difference in a lot's cost, even over one minute, outweighs a thousand places in rank.
_COST_OVER_RANK = 1e8


@dataclass(frozen=True)
class Problem:
    requirements: pl.DataFrame  # With `lots` and `priority_lots`.
    blocks: pl.DataFrame  # Offers, with `lots`, `lot_eur` and `rank`.
    thermal: Mapping[str, ThermalUnit]
    limits: Mapping[tuple[datetime, str, str], int]  # Lots by hour, unit and direction.
    terms: Mapping[str, Any]  # The parameters `market.*`.
    mandatory_price: float  # €/Mvarh


@dataclass(frozen=True)
class Answer:
    blocks: pl.DataFrame  # With `assigned` lots.
    commitments: list[Row]
    surfaced: list[tuple[datetime, str, str, str, int]]  # Market, group and lots.
    gap: float


class Clearing:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._programme = problem, Programme()
        self._required = {_market(row): row for row in problem.requirements.iter_rows(named=True)}
        self._blocks = problem.blocks.rows(named=True)
        self._costs: dict[int, float] = defaultdict(float)
        # For each market: what provides it, as the variable, its lots for each unit of it, its most, and its group.
        self._providing: dict[Market, list[tuple[int, int, int, str]]] = defaultdict(list)
        self._balances: dict[Market, Balance] = defaultdict(Balance)
        self._lots = [self._add_block(block) for block in self._blocks]
        self._raisings = [self._add_thermal(unit) for unit in problem.thermal.values()]
        self._add_limits()
        self._add_minimum_incomes()
        self._goals = self._add_goals()
        # Merit order is the optimum only of divisible blocks, with no ceiling and no limit shared among zones.
        simple = not problem.terms["complex_offers"] and problem.terms["tolerance_share"] is None
        if simple and problem.blocks["zone"].n_unique() == 1:
            self._add_bounds()

    def _add_block(self, block: Row) -> int:
        """§7.5.a and c: its price, and its own term if any of it is assigned."""
        programme, size = self._programme, block["lots"]
        lots = programme.variable(size, whole=block["conditional"])
        costs = self._balances[_market(block)].costs
        self._costs[lots] = costs[lots] = block["lot_eur"]
        self._providing[_market(block)].append((lots, 1, size, block["group"]))
        if block["block_eur"] or block["indivisible"]:
            taken = programme.variable(whole=True)
            self._costs[taken] = costs[taken] = float(block["block_eur"] or 0)
            programme.at_most({lots: 1, taken: -self._useful(block)}, 0)
            if block["indivisible"]:
                programme.at_least({lots: 1, taken: -size}, 0)
        return lots

    def _useful(self, block: Row) -> int:
        """The most of it that an optimum can take. Saying so makes the search much shorter."""
        required = self._required.get(_market(block), {"lots": 0})["lots"]
        return int(
            block["lots"] if block["indivisible"] or block["conditional"] else min(block["lots"], max(required, 1))
        )

    def _add_thermal(self, unit: ThermalUnit) -> Raising:
        own: dict[tuple[datetime, int], list[tuple[Row, int]]] = defaultdict(list)
        for block, lots in zip(self._blocks, self._lots, strict=True):
            if block["unit"] == unit.name:
                own[block["hour"], block["mode"]].append((block, lots))
        raising = Raising(unit, dict(sorted(own.keys())), self._programme)
        for variable, cost in raising.costs.items():
            self._costs[variable] += cost
        for (hour, mode), running in raising.runs.items():
            for block, lots in own.get((hour, mode), ()):
                self._programme.at_most({lots: 1, running: -self._useful(block)}, 0)
            # It is raised only to give capacity in that mode.
            higher = {raising.runs[hour, mode + 1]: 1.0} if (hour, mode + 1) in raising.runs else {}
            given = {lots: 1.0 for _, lots in own.get((hour, mode), ())}
            self._programme.at_least(given | higher | {running: -1}, 0)
            markets = {_market(block): block["group"] for key in own if key[0] == hour for block, _ in own[key]}
            self._surface(running, unit.added_power(mode), markets)
        return raising

    def _surface(self, running: int, power: int, markets: Mapping[Market, str]) -> None:
        """§7.5.e and 1: the mandatory capacity that a start brings counts towards the requirement, at its price."""
        capacity = power * self._problem.terms["surfaced_share"] // MILLION
        for market, group in markets.items():
            if self._required.get(market, {}).get("lots"):
                lots = capacity // self._problem.terms["lot_mvar"]
                self._costs[running] += capacity / THOUSAND * self._problem.mandatory_price
                self._providing[market].append((running, lots, lots, group))
                self._balances[market].surfacing.append((group, running, lots))

    def _add_limits(self) -> None:
        """§7.5.5: on a unit, over all its zones."""
        limited: dict[tuple[datetime, str, str], dict[int, float]] = defaultdict(dict)
        for block, lots in zip(self._blocks, self._lots, strict=True):
            if (key := (block["hour"], block["unit"], block["direction"])) in self._problem.limits:
                limited[key][lots] = 1
                self._balances[_market(block)].limits[block["unit"]] = self._problem.limits[key]
        for key, terms in limited.items():
            self._programme.at_most(terms, self._problem.limits[key])

    def _add_minimum_incomes(self) -> None:
        """Sandbox §2.3: over the session, an offer earns its fixed and variable terms or is not assigned at all."""
        offers: dict[tuple[str, str, str], list[tuple[Row, int]]] = defaultdict(list)
        for block, lots in zip(self._blocks, self._lots, strict=True):
            if block["conditional"]:
                offers[block["unit"], block["zone"], block["direction"]].append((block, lots))
        for blocks in offers.values():
            taken = self._programme.variable(whole=True)
            for block, lots in blocks:
                self._programme.at_most({lots: 1, taken: -block["lots"]}, 0)
            margins = {lots: block["lot_eur"] - block["lot_income_eur"] for block, lots in blocks}
            self._programme.at_least(margins | {taken: -float(blocks[0][0]["min_income_eur"])}, 0)

    def _add_goals(self) -> list[list[int]]:
        """The shortfalls to keep least, in order: from the requirement less its tolerance, from the prioritised
        volume with each longer run of groups, and from the whole requirement."""
        terms = self._problem.terms
        groups, tolerance = terms["groups"], terms["tolerance_share"]
        goals: dict[int, list[int]] = defaultdict(list)
        for market, required in self._required.items():
            whole, providing = required["lots"], self._providing[market]
            targets = [
                (groups, whole - whole * (tolerance or 0) // MILLION),
                *((groups[:count], required["priority_lots"]) for count in range(1, len(groups))),
                (groups, whole if tolerance else 0),
            ]
            for place, (counted, target) in enumerate(targets):
                own = [provider for provider in providing if provider[3] in counted]
                if target := min(target, sum(most for _, _, most, _ in own)):
                    goals[place].append(short := self._programme.variable(target))
                    self._balances[market].goals.append((counted, target, short))
                    self._programme.at_least({v: min(lots, target) for v, lots, _, _ in own} | {short: 1}, target)
            if tolerance is not None:
                most = whole + whole * tolerance // MILLION
                self._programme.at_most({variable: lots for variable, lots, _, _ in providing}, most)
        return [goals[place] for place in sorted(goals)]

    def _add_bounds(self) -> None:
        runs = {raising.unit.name: raising.runs for raising in self._raisings}
        for block in self._blocks:
            lots, needs = self._useful(block), runs.get(block["unit"], {}).get((block["hour"], block["mode"]))
            price = block["lot_eur"] + float(block["block_eur"] or 0) / lots
            self._balances[_market(block)].supplies.append(Supply(block["unit"], block["group"], lots, price, needs))
        for hour in sorted({hour for own in runs.values() for hour, _ in own}):
            ladders = ([running for (at, _), running in own.items() if at == hour] for own in runs.values())
            balances = [balance for market, balance in self._balances.items() if market[0] == hour]
            bound_hour(self._programme, [ladder for ladder in ladders if ladder], balances)

    def solve(self, effort: Effort) -> Answer:
        deadline, programme = time.monotonic() + effort.seconds, self._programme
        small = len(programme.whole) <= _SMALL
        gap, worst = 0 if small else effort.gap, 0.0
        # Usually nothing need fall short, and one search is enough.
        fixed: dict[int, float] = {short: 0 for goal in self._goals for short in goal}
        if (best := programme.minimise(self._costs, deadline, gap, fixed)) is None:
            for goal in self._goals:
                least = _found(programme.minimise(dict.fromkeys(goal, 1), deadline))
                programme.at_most(dict.fromkeys(goal, 1), round(least.objective))
                worst = max(worst, least.gap)
            fixed, best = {}, _found(programme.minimise(self._costs, deadline, gap))
        decided = fixed | {variable: round(best.values[variable]) for variable in programme.whole}
        values = self._in_whole_lots(decided, fixed if small else None)
        return Answer(
            self._problem.blocks.with_columns(
                assigned=pl.Series([round(values[v]) for v in self._lots], dtype=pl.Int64)
            ),
            [row for raising in self._raisings for row in raising.commitments(values)],
            [
                (*market, group, lots)
                for market, balance in self._balances.items()
                for group, running, lots in balance.surfacing
                if round(values[running])
            ],
            max(worst, best.gap),
        )

    def _in_whole_lots(self, decided: Terms, undecided: Terms | None) -> Sequence[float]:
        """The cheapest lots for those decisions, by rank among equals. With `undecided`, ranks may change them too."""
        programme, deadline = self._programme, time.monotonic() + 60
        ranks = {lots: block["rank"] for block, lots in zip(self._blocks, self._lots, strict=True)}
        weighed = {v: cost * _COST_OVER_RANK + ranks.get(v, 0) for v, cost in self._costs.items() if v not in decided}
        values = _found(programme.minimise(weighed, deadline, 0, decided)).values
        if any(abs(values[lots] - round(values[lots])) > 1e-6 for lots in self._lots):
            values = _found(programme.minimise(weighed, deadline, 0, decided, self._lots)).values
        if undecided is None:
            return values
        programme.at_most(self._costs, sum(cost * values[v] for v, cost in self._costs.items()) + _SAME_COST)
        tied = programme.minimise(ranks, deadline, 0, undecided, self._lots)
        return tied.values if tied else values


def _market(row: Row) -> Market:
    return row["hour"], row["zone"], row["direction"]


def _found(solution: Solution | None) -> Solution:
    assert solution, "assigning nothing is always possible"
    return solution


def worth_trying(blocks: pl.DataFrame, requirements: pl.DataFrame, market: Sequence[str]) -> pl.DataFrame:
    """Without the blocks that come after enough `plain` ones of their group. `blocks` is in order of rank."""
    order = blocks.join(requirements.select(*market, required="lots"), on=market, how="left", maintain_order="left")
    plain = pl.col("lots") * pl.col("plain")
    ahead = (plain.cum_sum() - plain).over(*market, "group")
    needed = ahead < pl.col("required").fill_null(0)
    return order.sort("lot_eur", maintain_order=True).filter(needed | pl.col("raises") | pl.col("conditional"))
