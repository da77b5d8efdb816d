"""A plant's hour under the current scheme (§1.2.4, equations 1 to 5) and the proposed one (§2.2, 6 to 10)."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from pipeline.period import stamp
from pipeline.seni.costs import ZERO, Point, rounded, sine, units
from schemas.codes import Dispatch
from schemas.errors import Refusal
from schemas.other_rulebooks import DISPATCH


@dataclass(frozen=True)
class Amount:
    equation: int
    mvarh: Decimal
    amount: Decimal
    working: str


def said(number: Decimal) -> str:
    return f"{number:.6f}".rstrip("0").rstrip(".")


def unknown(name: str, provider: str, hour: datetime) -> Refusal:
    problem = f"the {name} of {provider!r} at {stamp(hour)} is not known"
    return Refusal(problem, "Give marginal_cost in dispatch, or cvp in costs", DISPATCH.name)


@dataclass(frozen=True)
class Hour:
    point: Point
    terms: Mapping[str, Decimal]

    def _known(self, value: Decimal | None, name: str) -> Decimal:
        if value is None:
            raise unknown(name, self.point.row["provider"], self.point.row["hour"])
        return value

    @property
    def marginal(self) -> Decimal:
        return self._known(self.point.row["marginal_cost"], "marginal cost")

    @property
    def cvp(self) -> Decimal:
        return (
            self.marginal if self.point.cvp is None and self.point.row["hydro"] else self._known(self.point.cvp, "CVP")
        )

    @property
    def cost_per_mvar(self) -> Decimal | None:
        return self.point.cost_per_mvar(self.point.row["marginal_cost"], self.terms)

    @property
    def ckvarh(self) -> Decimal:
        given: Decimal | None = self.point.row["ckvarh"]
        return self._known(self.cost_per_mvar, "cost per Mvar") if given is None else given

    @property
    def base(self) -> Decimal:
        """ERB: as given, or as the thesis's tables have it, the apparent power × sin(arccos 0.85)."""
        given = self.point.row["erb_mvar"]
        return rounded(self.point.apparent * sine(self.terms["base_power_factor"])) if given is None else units(given)

    @property
    def excess(self) -> Decimal:
        return max(self.point.q - self.base, ZERO)

    def current(self) -> Amount:
        """CKVArh × QEE, or for some plants another amount if that is greater."""
        point, row = self.point, self.point.row
        paid = self.ckvarh * self.excess if self.excess else ZERO
        working = f"QEE {said(self.excess)} × CKVArh {said(self.ckvarh)}" if self.excess else "no excess"
        equation, other, spelled = 3 if row["hydro"] else 2, ZERO, ""
        if row["kind"] == Dispatch.FORCED and point.p:
            equation, other = 1, point.p * (self.cvp - self.marginal)
            spelled = f"P {said(point.p)} × (CVP {said(self.cvp)} − CMg {said(self.marginal)})"
        elif row["kind"] == Dispatch.CONDENSER:
            equation, other = 4, -point.p * self.marginal
            spelled = f"EAC {said(-point.p)} × CMg {said(self.marginal)}"
        elif equation == 2 and self.excess and point.p and (lost := units(row["recognised_mw"]) - point.p) > 0:
            other = lost * (self.marginal - self.cvp)
            spelled = f"(PotRec − P) {said(lost)} × (CMg {said(self.marginal)} − CVP {said(self.cvp)})"
        return Amount(
            equation, self.excess, max(paid, other), f"the greater of {working} and {spelled}" if spelled else working
        )

    def undelivered(self) -> Amount | None:
        """Equation 5: what it was asked for above its base and did not deliver."""
        asked, given = units(self.point.row["q_requested_mvar"]), units(self.point.row["q_mvar"])
        short = abs(asked) - (given if asked > 0 else -given)
        if abs(asked) <= self.base or short <= 0:
            return None
        if self.point.row["ckvarh"] is None and not self.point.q:
            raise Refusal(
                f"{self.point.row['provider']!r} gave no Q, so its cost per Mvar is not known",
                "Give its ckvarh",
                "costs",
            )
        return Amount(5, short, -short * self.ckvarh, f"QNE {said(short)} × CKVArh {said(self.ckvarh)}")

    def proposed(self) -> Amount:
        """All of |Q| at its cost, and what its kind of dispatch adds. In merit order, only outside the band."""
        point, row = self.point, self.point.row
        if row["kind"] == Dispatch.MERIT and not point.is_below(self.terms["band_power_factor"]):
            return Amount(6, ZERO, ZERO, "within the mandatory band")
        cost = self._known(self.cost_per_mvar, "cost per Mvar") if point.q else ZERO
        equation, added, spelled = 6, ZERO, ""
        if row["kind"] == Dispatch.LIMITED:
            lost = units(row["p_initial_mw"]) - point.p
            equation, added, spelled = (
                7,
                self.marginal * lost,
                f" + CMg {said(self.marginal)} × (Pini − P) {said(lost)}",
            )
        elif row["kind"] == Dispatch.CONDENSER:
            equation, added, spelled = 8, -point.p * self.marginal, f" + P {said(-point.p)} × CMg {said(self.marginal)}"
        elif row["kind"] == Dispatch.FORCED:
            cvp = self.cvp if point.p else ZERO
            equation, added, spelled = 9, point.p * cvp, f" + P {said(point.p)} × CVP {said(cvp)}"
            if others := row["other_services"]:
                equation, added, spelled = 10, added + others, f"{spelled} + other services {said(others)}"
        return Amount(equation, point.q, point.q * cost + added, f"Q {said(point.q)} × CMVar {said(cost)}{spelled}")


def owed_by_debtor(p: Decimal, q: Decimal, unavailable: Decimal, limit: Decimal) -> Decimal:
    """§1.2.4.6: a consumer's reactive energy beyond a power factor of 0.9, and compensation that was unavailable."""
    return unavailable + max(abs(q) - rounded(abs(p) * sine(limit) / limit), ZERO)
