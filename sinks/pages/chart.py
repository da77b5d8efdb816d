"""The explanation's drawing: Q against its band, and the voltage, as SVG coordinates. Floats only place pixels."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from math import ceil, floor, log10
from pathlib import Path
from typing import Any

import polars as pl

from pipeline.revisions import winners
from pipeline.sampling import max_age
from schemas.codes import Mode
from schemas.inputs import TELEMETRY
from sinks.pages import write_page
from sinks.pages.explanation import SAMPLE_HEADER, Explanation

LEFT, RIGHT = 64, 1080
_FIRST_MINUTE, _LAST_MINUTE = -3, 60


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    step: float
    top: int
    bottom: int

    @classmethod
    def fitting(cls, thousandths: list[int | None], top: int, bottom: int) -> "Axis":
        values = [value / 1000 for value in thousandths if value is not None] or [0.0]
        margin = max((max(values) - min(values)) * 0.08, 0.002)
        low, high = min(values) - margin, max(values) + margin
        power = 10.0 ** floor(log10((high - low) / 5))
        step = next(
            power * size for size in (1, 2, 5, 10, 20, 50) if (high - low) / (power * size) <= (bottom - top) / 40
        )
        return cls(low, high, step, top, bottom)

    def y(self, thousandths: float) -> float:
        share = min(1, max(0, (thousandths / 1000 - self.low) / (self.high - self.low)))
        return round(self.bottom - share * (self.bottom - self.top), 1)

    def ticks(self) -> list[tuple[float, str]]:
        marks = (n * self.step for n in range(ceil(self.low / self.step), floor(self.high / self.step) + 1))
        return [(self.y(mark * 1000), f"{mark:.6g}") for mark in marks]


class Chart:
    def __init__(self, explanation: Explanation) -> None:
        self._start, self._samples = explanation.start, explanation.samples
        shown = explanation.readings.filter(pl.col("time") >= self._start + timedelta(minutes=_FIRST_MINUTE), "valid")
        self._used, self._late = (
            winners(shown.filter(pl.col("unused") == unused), TELEMETRY).sort("time") for unused in (False, True)
        )
        self._gap = max(max_age(explanation.rules), timedelta(seconds=10))
        self._voltages = self._samples.filter(pl.col("setpoint_mode") == Mode.U)
        limits = [value for name in ("band_low_mvar", "band_high_mvar", "q_mvar") for value in self._samples[name]]
        self.q = Axis.fitting([*shown["q_mvar"], *limits], 24, 320)
        self.u = Axis.fitting([*shown["u_kv"], *self._voltages["setpoint_value"]], 372, 520)

    def x(self, moment: datetime) -> float:
        share = ((moment - self._start) / timedelta(minutes=1) - _FIRST_MINUTE) / (_LAST_MINUTE - _FIRST_MINUTE)
        return round(LEFT + share * (RIGHT - LEFT), 1)

    def minutes(self) -> list[tuple[float, str]]:
        moments = (self._start + timedelta(minutes=minute) for minute in range(0, 61, 5))
        return [(self.x(moment), f"{moment:%H:%M}") for moment in moments]

    def trace(self, signal: str, *, late: bool = False) -> str:
        """A path that breaks wherever the readings do."""
        axis, parts, before = self.q if signal == "q_mvar" else self.u, [], None
        for moment, value in (self._late if late else self._used).select("time", signal).drop_nulls().rows():
            point = f"{self.x(moment)},{axis.y(value)}"
            parts.append(f"L{point}" if before and moment - before <= self._gap else f"M{point}h0.01")
            before = moment
        return "".join(parts)

    def marks(self) -> Iterator[dict[str, Any]]:
        for sample in self._samples.rows(named=True):
            low, high, q, required = (
                sample[name] for name in ("band_low_mvar", "band_high_mvar", "q_mvar", "q_required_mvar")
            )
            top, bottom = (
                self.q.top if high is None else self.q.y(high),
                self.q.bottom if low is None else self.q.y(low),
            )
            yield {
                "x": self.x(sample["time"]),
                "y": self.q.bottom - 10 if q is None else self.q.y(q),
                "band": None if low is None and high is None else (top, round(bottom - top, 1)),
                "required": None if required is None else self.q.y(required),
                "outcome": sample["outcome"],
            }

    def voltage_setpoints(self) -> list[tuple[float, float]]:
        return [
            (self.x(moment), self.u.y(value))
            for moment, value in self._voltages.select("time", "setpoint_value").rows()
        ]


def write_explanation(path: Path, explanation: Explanation) -> None:
    chart = None if explanation.samples.is_empty() else Chart(explanation)
    write_page(path, "explain.html", hour=explanation, chart=chart, header=SAMPLE_HEADER, left=LEFT, right=RIGHT)
