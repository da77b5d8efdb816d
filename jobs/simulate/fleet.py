"""The plants, and the weather and grid that they live in."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import pi

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jobs.simulate.faults import Fault
from schemas.codes import Capability, Service
from schemas.errors import Refusal

Floats = NDArray[np.float64]
DAY_S = 86_400
_PLANTS_PER_ZONE, _PLANTS_PER_UNIT, _PLANTS_PER_FAULT = 25, 3, 40


@dataclass(frozen=True)
class Model:
    technology: str
    capability: Capability
    service: Service
    sizes_mw: tuple[float, float]
    levels_kv: tuple[int, ...]


# A fleet repeats this mix. Real-time plants come first, so that even a small one has some to misbehave.
_MIX = (
    Model("solar", Capability.TED749, Service.REALTIME, (20, 250), (30, 132, 220)),
    Model("wind", Capability.TED749, Service.REALTIME, (20, 150), (66, 132, 220)),
    Model("synchronous", Capability.SYNCHRONOUS, Service.REALTIME, (200, 850), (220, 400)),
    Model("storage", Capability.TED749, Service.REALTIME, (15, 100), (30, 132)),
    Model("demand", Capability.DEMAND, Service.REALTIME, (30, 200), (132, 220)),
    Model("solar", Capability.TED749, Service.REALTIME, (20, 250), (30, 220, 400)),
    Model("wind", Capability.RD413, Service.REALTIME, (20, 50), (66, 132)),
    Model("solar", Capability.TED749, Service.FIXED_SETPOINT, (5, 50), (20, 30, 66)),
    Model("synchronous", Capability.SYNCHRONOUS, Service.BASIC_VOLTAGE, (350, 1050), (220, 400)),
    Model("wind", Capability.RD413, Service.POWER_FACTOR, (5, 50), (20, 66)),
)


class Fleet:
    """Arrays with one entry for each plant. Functions of time take a column of seconds, and give a row for each."""

    def __init__(self, size: int, seed: int, faults: Sequence[Fault], *, strict: bool = False) -> None:
        random = np.random.default_rng(seed)
        self.size, self.models = size, [_MIX[number % len(_MIX)] for number in range(size)]
        self.names = pl.Series(
            "provider", [f"{m.technology.upper()[:7]}-{n + 1:04}" for n, m in enumerate(self.models)]
        )
        self.p_max = np.array([round(random.uniform(*model.sizes_mw), 1) for model in self.models])
        self.nominal = np.array([random.choice(model.levels_kv) for model in self.models], dtype=float)
        self.zone = np.arange(size) // _PLANTS_PER_ZONE
        self.zone_phase = random.uniform(0, 2 * pi, (3, size // _PLANTS_PER_ZONE + 1))[:, self.zone]
        self.phase = random.uniform(0, 2 * pi, (3, size))
        self.reactance = random.uniform(0.02, 0.05, size)  # pu of voltage for each pu of Q
        self.lag_s = random.uniform(5, 12, size)
        self.follows_voltage = (random.random(size) < 0.5) & self.serving(Service.REALTIME)
        self.faults = self._assign(faults, random, strict)
        # Each fault is shown on a plant in mode Q, where its cause and effect are plain to see.
        self.follows_voltage[list(self.faults)] = False

    def _assign(self, faults: Sequence[Fault], random: np.random.Generator, strict: bool) -> dict[int, Fault]:
        able = np.flatnonzero(self.serving(Service.REALTIME) & ~self.of("demand"))
        if strict and len(able) < len(faults):
            raise Refusal(f"{self.size} providers are too few for {len(faults)} faults", "Raise --providers")
        wanted = [fault for _ in range(max(1, self.size // _PLANTS_PER_FAULT)) for fault in faults]
        wanted = wanted if strict else wanted[: len(able) * 2 // 3]
        return {int(plant): fault for plant, fault in zip(random.permutation(able), wanted, strict=False)}

    def of(self, technology: str) -> NDArray[np.bool_]:
        return np.array([model.technology == technology for model in self.models])

    def serving(self, service: Service) -> NDArray[np.bool_]:
        return np.array([model.service == service for model in self.models])

    def having(self, fault: Fault) -> NDArray[np.bool_]:
        return np.array([self.faults.get(plant) == fault for plant in range(self.size)])

    def registry(self) -> pl.DataFrame:
        numbers = np.arange(self.size)
        return pl.DataFrame(
            {
                "provider": self.names,
                "unit": [f"UP-{number + 1:04}" for number in numbers // _PLANTS_PER_UNIT],
                "service": [model.service.value for model in self.models],
                "capability": [model.capability.value for model in self.models],
                "p_max_mw": thousandths(self.p_max),
                "p_min_mw": pl.Series(thousandths(self.p_max * 0.3)).set(pl.Series(~self.of("synchronous")), None),
                "u_nominal_kv": thousandths(self.nominal),
                "zone": [f"Z{zone + 1:03}" for zone in self.zone],
                "technology": [model.technology for model in self.models],
            }
        )

    def active_power(self, seconds: Floats) -> Floats:
        """In pu of Pmax."""
        sun = np.clip(np.sin(2 * pi * (seconds / DAY_S - 0.255)), 0, None)
        slow, quick = np.sin(seconds / 7_000 + self.zone_phase[0]), np.sin(seconds / 170 + self.phase[0])
        kinds = {
            # At night a solar plant draws a little for its own services.
            "solar": sun * (0.86 + 0.07 * slow + 0.05 * quick) - 0.004,
            "wind": 0.45 + 0.3 * slow + 0.08 * quick,
            "synchronous": 0.72 - 0.25 * sun + 0.02 * quick,
            "storage": np.clip(1.4 * np.sin(2 * pi * (2 * seconds / DAY_S - 0.35)), -0.85, 0.85) + 0.03 * quick,
            "demand": -0.65 - 0.15 * sun + 0.04 * quick,
        }
        return np.select([self.of(kind) for kind in kinds], list(kinds.values()))

    def grid_voltage(self, seconds: Floats) -> Floats:
        """In pu, before the plants act: high at night, when the lines are lightly loaded."""
        daily = 0.013 * np.cos(2 * pi * (seconds / DAY_S - 0.1))
        return np.asarray(1.012 + daily + 0.004 * np.sin(seconds / 2_300 + self.zone_phase[1]))

    def wished_q(self, seconds: Floats) -> Floats:
        """What the operator wants, in pu of Qmax: absorption when the voltage is high, and a share that wanders."""
        against_voltage = -22 * (self.grid_voltage(seconds) - 1.006)
        return np.asarray(against_voltage + 0.45 * np.sin(seconds / 500 + self.phase[1]))


def thousandths(values: Floats) -> NDArray[np.int64]:
    return np.asarray(np.rint(values * 1000), np.int64)
