"""A qualification test as tables and a chart. Floats only place pixels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import polars as pl

from pipeline.period import ceil
from schemas.codes import JUDGED_OUTCOMES, Verdict
from sinks.pages import write_page
from sinks.pages.chart import LEFT, RIGHT, Axis

STEP_HEADER = [
    "time",
    "setpoint",
    "verdict",
    "phase",
    "Q required",
    "Q steady",
    "response s",
    "settling s",
    "overshoot %",
    "ramp %/min",
    "mode change",
]
PHASE_HEADER = [
    "phase",
    "verdict",
    "P MW",
    "Q required",
    "Q steady",
    "mandatory",
    "capacity",
    "response s",
    "settling s",
    "overshoot %",
]
_POINTS = 4_000
_TICKS = [timedelta(minutes=minutes) for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180)]


@dataclass(frozen=True)
class Test:
    provider: str
    samples: pl.DataFrame
    steps: pl.DataFrame
    phases: pl.DataFrame

    @property
    def passed(self) -> bool:
        return bool(self.phases["verdict"].is_in([Verdict.PASSED.value, Verdict.WAIVED.value]).all())

    def conclusion(self) -> Iterator[str]:
        if self.phases.is_empty():
            return
        yield f"{self.provider} has {'passed' if self.passed else 'not passed'}."
        for phase, way in ((2, "generation"), (5, "absorption")):
            for capacity, power in self.phases.filter(phase=phase).select("capacity_mvar", "p_mw").drop_nulls().rows():
                yield f"It showed {_figure(capacity)} Mvar of {way}, at {_figure(power)} MW."
        if ramped := self.steps["follows_ramp"].sum():
            yield f"It followed the ramp Ru or Rq in {ramped} of its steps, whose limits include the ramp's time."
        if unramped := (~self.steps["follows_ramp"]).sum():
            timed = self.steps["follows_ramp"].count()
            yield f"In {unramped} of {timed} steps it did not follow the ramp Ru or Rq, which decides no phase."
        if len(modes := self.steps.drop_nulls("phase")["setpoint_mode"].unique()) == 1:
            yield f"It was tested in mode {modes[0]} alone, with no change of mode."


def _figure(thousandths: int | None, decimals: int = 3) -> str:
    return "" if thousandths is None else f"{round(thousandths / 1000, decimals):.10g}"


def _times(row: dict[str, Any]) -> list[str]:
    return [_figure(row[name], 1) for name in ("response_s", "settling_s", "overshoot_percent")]


def step_rows(test: Test) -> list[list[str]]:
    return [
        [
            *(
                f"{row['time']:%Y-%m-%d %H:%M:%S}",
                f"{row['setpoint_mode']} {_figure(row['setpoint_value'])}",
                row["verdict"],
            ),
            *(str(row["phase"] or ""), _figure(row["q_required_mvar"]), _figure(row["q_steady_mvar"]), *_times(row)),
            _figure(row["ramp_percent_min"], 2),
            f"{row['mode_change']}, bump {_figure(row['bump_mvar'])} Mvar" if row["mode_change"] else "",
        ]
        for row in test.steps.iter_rows(named=True)
    ]


def phase_rows(test: Test) -> list[list[str]]:
    levels = ("p_mw", "q_required_mvar", "q_steady_mvar", "mandatory_mvar", "capacity_mvar")
    return [
        [
            f"{row['round']}." * (test.phases.height > 6) + str(row["phase"]),
            row["verdict"],
            *(_figure(row[name]) for name in levels),
            *_times(row),
        ]
        for row in test.phases.iter_rows(named=True)
    ]


class _Chart:
    def __init__(self, test: Test) -> None:
        judged = test.samples.filter(pl.col("outcome").is_in(JUDGED_OUTCOMES))
        self._test, self._rows = test, judged.gather_every(judged.height // _POINTS + 1)
        self._start, self._end = test.samples["time"][0], test.samples["time"][-1]
        self.q = Axis.fitting([*self._rows["q_mvar"], *self._rows["q_required_mvar"]], 44, 380)

    def x(self, moment: datetime) -> float:
        share: float = (moment - self._start) / (self._end - self._start)
        return round(LEFT + share * (RIGHT - LEFT), 1)

    def trace(self, signal: str) -> str:
        return "M" + "L".join(
            f"{self.x(time)},{self.q.y(value)}" for time, value in self._rows.select("time", signal).rows()
        )

    def times(self) -> list[tuple[float, str]]:
        span = self._end - self._start
        step = next((tick for tick in _TICKS if span <= 12 * tick), timedelta(days=span.days // 8 + 1))
        first = ceil(self._start, step)
        moments = (first + step * n for n in range((self._end - first) // step + 1))
        return [(self.x(moment), f"{moment:%H:%M}" if step in _TICKS else f"{moment:%Y-%m-%d}") for moment in moments]

    def phases(self) -> list[tuple[float, float, int, str]]:
        found = self._test.phases.select("start_time", "end_time", "phase", "verdict").drop_nulls().rows()
        return [(self.x(start), round(self.x(end) - self.x(start), 1), *rest) for start, end, *rest in found]  # type: ignore[misc]


def write_qualification(path: Path, tests: Sequence[Test], rulebook: str) -> None:
    shown = [
        {
            "test": test,
            "chart": _Chart(test),
            "steps": step_rows(test),
            "phases": phase_rows(test),
            "reasons": test.phases["reason"].to_list(),
            "remarks": test.steps.select("time", "reason").drop_nulls().rows(),
        }
        for test in tests
    ]
    write_page(
        path,
        "qualification.html",
        tests=shown,
        rulebook=rulebook,
        step_header=STEP_HEADER,
        phase_header=PHASE_HEADER,
        left=LEFT,
        right=RIGHT,
    )
