"""§3.1.2, equations 11 to 13: what a plant's active and reactive power cost at its operating point.

They have square roots, so they are worked a row at a time, in decimals of 28 digits.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from functools import cached_property
from typing import Any

import polars as pl

from pipeline.ingest.places import refuse_first
from pipeline.inputs import Inputs
from schemas.codes import Dispatch
from schemas.errors import Refusal
from schemas.other_rulebooks import COSTS, DISPATCH
from schemas.tables import EXACT, EXACT_SCALE

ZERO = Decimal(0)
# A tenth of what an exact column holds, which leaves room for sums.
_GREATEST = Decimal(10) ** (EXACT.precision - EXACT_SCALE - 1)


def units(thousandths: int | None) -> Decimal:
    return Decimal(thousandths or 0).scaleb(-3)


def rounded(quantity: Decimal) -> Decimal:
    return quantity.quantize(Decimal("0.001"), ROUND_HALF_UP)


def as_cell(number: Decimal | None) -> Decimal | None:
    """With no more decimals than a frame holds."""
    if number is not None and abs(number) > _GREATEST:
        raise Refusal(f"a cost comes to {number:.0f}, which is too large", "Check the units of its terms", COSTS.name)
    return None if number is None else Decimal(f"{number:.{EXACT_SCALE}f}")


def sine(power_factor: Decimal) -> Decimal:
    return (1 - power_factor**2).sqrt()


@dataclass(frozen=True)
class Point:
    """A row of `dispatch`, with its plant's `costs`."""

    row: Mapping[str, Any]

    @property
    def p(self) -> Decimal:
        return units(self.row["p_mw"])

    @property
    def q(self) -> Decimal:
        return abs(units(self.row["q_mvar"]))

    @cached_property
    def apparent(self) -> Decimal:
        return (self.p**2 + self.q**2).sqrt()

    @property
    def power_factor(self) -> Decimal | None:
        return abs(self.p) / self.apparent if self.apparent else None

    def is_below(self, power_factor: Decimal) -> bool:
        return self.p**2 < power_factor**2 * (self.p**2 + self.q**2)

    @property
    def cvp(self) -> Decimal | None:
        """The declared one; or Cp / P, with Cp = a P² + b P + c (12)."""
        a, b, c, declared = (self.row[name] for name in ("a", "b", "c", "cvp"))
        if declared is not None or a is None or self.p <= 0:
            return None if declared is None else Decimal(declared)
        return Decimal(a * self.p**2 + b * self.p + c) / self.p

    def cost_per_mvar(self, marginal: Decimal | None, terms: Mapping[str, Decimal]) -> Decimal | None:
        """Cq / |Q|, with Cq = a sin²φ Q² + b sin φ |Q| + c (11 and 13).

        Without coefficients, the approximation: 2 % of CVP for each 0.01 of power factor, a hydro plant's CVP being
        the marginal cost.
        """
        a, b, c = (self.row[name] for name in "abc")
        if not self.q:
            return None
        if a is not None:
            return Decimal(a * self.q**4 / (self.p**2 + self.q**2) + b * self.q**2 / self.apparent + c) / self.q
        cvp, lost = marginal if self.cvp is None else self.cvp, 1 - abs(self.p) / self.apparent
        return None if cvp is None else cvp * terms["approximation_slope"] * lost


def points(inputs: Inputs) -> pl.DataFrame:
    strangers = inputs[DISPATCH].join(inputs[COSTS], on="provider", how="anti")
    refuse_first(
        strangers, "provider", "{provider!r} is not in costs", "Add it there, or correct the name", DISPATCH.name
    )
    return inputs[DISPATCH].join(COSTS.conform(inputs[COSTS]), on="provider").sort("hour", "provider")


def with_marginal_cost(inputs: Inputs) -> pl.DataFrame:
    """Where none is given, it is the hour's highest CVP among the plants that generate in merit order."""
    rows = points(inputs)
    in_merit = pl.col("kind").is_in([Dispatch.MERIT.value, Dispatch.LIMITED.value]) & (pl.col("p_mw") > 0)
    rows = rows.with_columns(
        own=pl.Series([as_cell(Point(row).cvp) for row in rows.iter_rows(named=True)], dtype=EXACT)
    )
    highest = pl.when(in_merit).then("own").max().over("hour")
    return DISPATCH.conform(rows.with_columns(marginal_cost=pl.coalesce("marginal_cost", highest)))
