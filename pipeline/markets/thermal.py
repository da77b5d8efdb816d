"""P.O. 7.4 §7.5.b, d, 3 and 4: raising a thermal unit above its schedule.

Mode 1 is the unit at its technical minimum, and each higher mode is one more gas turbine.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

from pipeline.markets.solver import Programme
from pipeline.period import HOUR
from schemas.codes import Start


@dataclass(frozen=True)
class ThermalUnit:
    name: str
    modes: Mapping[int, Mapping[str, Any]]  # Its rows of `thermal_units`.
    schedule: Mapping[datetime, int]
    terms: Mapping[tuple[datetime, int], Decimal]
    least_hours: int
    hot_within: int
    has_notice: Callable[[datetime, int], bool]  # Whether an hour is that many minutes away.

    def scheduled(self, hour: datetime) -> int:
        return self.schedule.get(hour, 0)

    def term(self, hour: datetime, mode: int) -> Decimal:
        return self.terms.get((hour, mode), Decimal(0)) if mode > self.scheduled(hour) else Decimal(0)

    def added_power(self, mode: int) -> int:
        return int(self.modes[mode]["p_max_mw"] - (self.modes[mode - 1]["p_max_mw"] if mode > 1 else 0))

    def start_cost(self, mode: int, *, hot: bool) -> Decimal:
        cold, when_hot = self.modes[mode]["start_eur"] or Decimal(0), self.modes[mode]["hot_start_eur"]
        return Decimal(when_hot if hot and when_hot is not None else cold)


class Raising:
    """`runs[hour, mode]` is 1 where the market has the unit in that mode or a higher one."""

    def __init__(self, unit: ThermalUnit, offered: Mapping[datetime, int], programme: Programme) -> None:
        """`offered` is the highest mode that it offers in each hour."""
        self.unit, self._programme = unit, programme
        self.runs = {
            (hour, mode): programme.variable(whole=True)
            for hour, highest in sorted(offered.items())
            for mode in range(unit.scheduled(hour) + 1, highest + 1)
        }
        self.costs: dict[int, float] = defaultdict(float)
        for (hour, mode), running in self.runs.items():
            self.costs[running] += float(unit.term(hour, mode) - unit.term(hour, mode - 1))
            if (hour, mode - 1) in self.runs:
                programme.at_most({running: 1, self.runs[hour, mode - 1]: -1}, 0)
        for mode in sorted({mode for _, mode in self.runs}):
            self._starts(mode, {hour: running for (hour, own), running in self.runs.items() if own == mode})

    def _starts(self, mode: int, runs: Mapping[datetime, int]) -> None:
        unit, programme, ahead, starts = self.unit, self._programme, self._brought_forward(mode, runs), {}
        restarts: dict[datetime, list[int]] = defaultdict(list)
        for hour, running in runs.items():
            if unit.scheduled(hour - HOUR) >= mode:
                continue  # It prolongs a scheduled run.
            begins = {running: 1.0} | ({runs[hour - HOUR]: -1.0} if hour - HOUR in runs else {})
            if not unit.has_notice(hour, unit.modes[mode]["notice_min"]):
                programme.at_most(begins, 0)
                continue
            fits = all(hour + later * HOUR in runs for later in range(unit.least_hours))
            start = starts[hour] = programme.variable(upper=fits)
            programme.at_most(begins | {start: -1} | ({ahead[hour]: -1} if hour in ahead else {}), 0)
            self.costs[start] = float(unit.start_cost(mode, hot=False))
            if mode == 1 and (saving := unit.start_cost(mode, hot=False) - unit.start_cost(mode, hot=True)):
                self._hot(start, hour, runs, float(saving), restarts)
        for last, own in restarts.items():
            # Each stop gives at most one hot start. A fraction of a unit that merely ran gives none.
            after = last + HOUR
            stopped = {runs[last]: 1.0} | {
                of[after]: sign for of, sign in ((runs, -1), (starts, 1), (ahead, 1)) if after in of
            }
            programme.at_least(stopped | dict.fromkeys(own, -1.0), 0)
        for hour, running in runs.items():
            recent = (hour - earlier * HOUR for earlier in range(unit.least_hours))
            programme.at_most({starts[one]: 1.0 for one in recent if one in starts} | {running: -1}, 0)

    def _brought_forward(self, mode: int, runs: Mapping[datetime, int]) -> dict[datetime, int]:
        """Can be 1 where the unit runs on, with no break, into a scheduled run. That is no start either."""
        ahead: dict[datetime, int] = {}
        for hour in sorted(runs, reverse=True):
            if hour + HOUR in ahead or self.unit.scheduled(hour + HOUR) >= mode:
                ahead[hour] = self._programme.variable()
                for limit in (runs[hour], *([ahead[hour + HOUR]] if hour + HOUR in ahead else [])):
                    self._programme.at_most({ahead[hour]: 1, limit: -1}, 0)
        return ahead

    def _hot(
        self,
        start: int,
        hour: datetime,
        runs: Mapping[datetime, int],
        saving: float,
        restarts: dict[datetime, list[int]],
    ) -> None:
        """Adds to `restarts`, by the last hour of the run before."""
        # Not the hour just before: a unit that was running then does not start.
        recent = [hour - earlier * HOUR for earlier in range(2, self.unit.hot_within + 1)]
        if any(self.unit.scheduled(one) for one in recent):
            self.costs[start] -= saving
            return
        hot = {last: self._programme.variable() for last in recent if last in runs}
        for last, variable in hot.items():
            self.costs[variable] = -saving
            restarts[last].append(variable)
        self._programme.at_most(dict.fromkeys(hot.values(), 1.0) | {start: -1}, 0)

    def raised(self, values: Sequence[float]) -> list[tuple[datetime, int]]:
        return [key for key, running in self.runs.items() if round(values[running])]

    def commitments(self, values: Sequence[float]) -> Iterator[dict[str, Any]]:
        """Rows of `commitments`."""
        unit, raised = self.unit, set(self.raised(values))
        for first, mode in sorted(key for key in raised if (key[0] - HOUR, key[1]) not in raised):
            hours = [first]
            while (hours[-1] + HOUR, mode) in raised:
                hours.append(hours[-1] + HOUR)
            start: dict[str, Any] = {}
            if max(unit.scheduled(first - HOUR), unit.scheduled(hours[-1] + HOUR)) < mode:
                before = (first - earlier * HOUR for earlier in range(1, unit.hot_within + 1))
                hot = mode == 1 and any(unit.scheduled(one) or (one, 1) in raised for one in before)
                start = {
                    "start": (Start.TURBINE if mode > 1 else Start.HOT if hot else Start.COLD).value,
                    "first_hour": first,
                    "hours": len(hours),
                    "start_eur": unit.start_cost(mode, hot=hot),
                    "hot_start_eur": unit.start_cost(mode, hot=True) if mode == 1 else None,
                    "p_min_mw": unit.modes[mode]["p_min_mw"],
                }
            for hour in hours:
                term = Decimal(0) if (hour, mode + 1) in raised else unit.term(hour, mode)
                yield {"hour": hour, "unit": unit.name, "mode": mode, "term_eur": term, **start}
