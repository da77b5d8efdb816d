"""A mixed-integer programme on HiGHS, to be solved for one objective after another."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

import highspy
import numpy as np

from schemas.errors import Refusal

Terms = Mapping[int, float]
INFINITY = highspy.kHighsInf


@dataclass(frozen=True)
class Effort:
    """How hard to search a large market. A small one is always solved to the last cent."""

    gap: float = 0.001
    seconds: float = 600


@dataclass(frozen=True)
class Solution:
    values: Sequence[float]
    objective: float
    gap: float


class Programme:
    def __init__(self) -> None:
        self._upper: list[float] = []
        self._rows: list[tuple[Terms, float, float]] = []
        self.whole: list[int] = []

    def variable(self, upper: float = 1, *, whole: bool = False) -> int:
        self._upper.append(upper)
        self.whole += [len(self._upper) - 1] * whole
        return len(self._upper) - 1

    def at_most(self, terms: Terms, limit: float) -> None:
        self._rows.append((terms, -INFINITY, limit))

    def at_least(self, terms: Terms, limit: float) -> None:
        self._rows.append((terms, limit, INFINITY))

    def exactly(self, terms: Terms, value: float) -> None:
        self._rows.append((terms, value, value))

    def minimise(
        self,
        costs: Terms,
        deadline: float,
        gap: float = 0,
        fixed: Terms | None = None,
        also_whole: Iterable[int] = (),
    ) -> Solution | None:
        """Nothing if there is no solution with those variables `fixed`."""
        solver = highspy.Highs()  # type: ignore[no-untyped-call]
        options = {"output_flag": False, "threads": 1, "mip_rel_gap": gap, "mip_abs_gap": 1e-5}
        for name, value in {**options, "time_limit": max(deadline - time.monotonic(), 1.0)}.items():
            solver.setOptionValue(name, value)
        count, whole = len(self._upper), np.array(sorted({*self.whole, *also_whole} - set(fixed or ())), np.int32)
        lower, upper = np.zeros(count), np.array(self._upper, np.float64)
        for variable, value in (fixed or {}).items():
            lower[variable] = upper[variable] = value
        solver.addVars(count, lower, upper)
        solver.changeColsCost(len(costs), np.array(list(costs), np.int32), np.array(list(costs.values()), np.float64))
        solver.changeColsIntegrality(whole.size, whole, np.ones(whole.size, np.uint8))
        self._add_rows(solver)
        solver.run()
        status, info = solver.getModelStatus(), solver.getInfo()
        if status in (highspy.HighsModelStatus.kInfeasible, highspy.HighsModelStatus.kUnboundedOrInfeasible):
            return None
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            problem = f"the solver found no assignment ({solver.modelStatusToString(status).lower()})"
            raise Refusal(problem, "Raise --time-limit, and check the offers for absurd amounts")
        left = min(info.mip_gap, 1) if whole.size else 0
        return Solution(solver.getSolution().col_value, info.objective_function_value, max(left, 0))

    def _add_rows(self, solver: highspy.Highs) -> None:
        starts = [0, *accumulate(len(terms) for terms, _, _ in self._rows)]
        solver.addRows(
            len(self._rows),
            np.array([low for _, low, _ in self._rows], np.float64),
            np.array([high for _, _, high in self._rows], np.float64),
            starts[-1],
            np.array(starts[:-1], np.int32),
            np.array([variable for terms, _, _ in self._rows for variable in terms], np.int32),
            np.array([factor for terms, _, _ in self._rows for factor in terms.values()], np.float64),
        )
