"""Plants whose answers to setpoints are known, as input tables. Times are seconds from START."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from math import cos, exp, sin, sqrt

from tests.support.commands import write_tables

START = datetime(2026, 9, 15, 8, tzinfo=UTC)
GAIN = 30


def at(seconds):
    return f"{START + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%SZ}"


def first_order(tau):
    return lambda t: 1 - exp(-t / tau)


def second_order(damping, omega):
    root = sqrt(1 - damping**2)
    return lambda t: 1 - exp(-damping * omega * t) * (cos(omega * root * t) + damping / root * sin(omega * root * t))


@dataclass
class Plant:
    """By default Qmax and the mandatory capacity are 30 Mvar, and it can give 33. A step is (mode, value, seconds)."""

    steps: list
    shape: object = field(default_factory=lambda: first_order(10))
    ramp: float = 0  # As a multiple of Ru and Rq. With one, the plant has a lag of 8 s in the place of its shape.
    most: float = 33
    error: float = 0
    kv_per_mvar: float = 0
    p_max: float = 100
    kv: float = 400
    every: int = 4
    service: str = "realtime"
    capability: str = "ted749"

    def setpoints(self):
        start = 0
        for mode, value, seconds in self.steps:
            yield start, mode, value, seconds
            start += seconds

    def readings(self):
        """Time, Q and U, from a little before the first setpoint."""
        trace = self._ramped() if self.ramp else self._shaped()
        for t, q in enumerate([0] * 20 + list(trace), -20):
            if t % self.every == 0:
                yield t, q, self.kv + self.kv_per_mvar * q

    def _slope(self):
        """Annex 2: Mvar for each kV of error."""
        return GAIN * 0.3 * self.p_max / self.kv

    def _limited(self, q):
        return max(-self.most, min(self.most, q + self.error))

    def _shaped(self):
        q = 0
        for _, mode, value, seconds in self.setpoints():
            voltage = (value - self.kv) * self._slope() / (1 + self._slope() * self.kv_per_mvar)
            before, goal = q, self._limited(value if mode == "Q" else voltage)
            yield from (before + (goal - before) * self.shape(t) for t in range(seconds))
            q = before + (goal - before) * self.shape(seconds)

    def _ramped(self):
        """§6.2: the ramp is on the setpoint alone. A change of mode starts from the setpoint that keeps Q."""
        q, former = 0, None
        for _, mode, value, seconds in self.setpoints():
            if mode != former:
                followed = q if mode == "Q" else self.kv + self.kv_per_mvar * q + q / self._slope()
            former, rate = mode, self.ramp * (0.1 * 0.3 * self.p_max if mode == "Q" else 0.0033 * self.kv) / 60
            for _ in range(seconds):
                yield q
                followed += max(-rate, min(rate, value - followed))
                asked = followed if mode == "Q" else (followed - self.kv - self.kv_per_mvar * q) * self._slope()
                q += (self._limited(asked) - q) * (1 - exp(-1 / 8))


def write_plants(folder, plants):
    providers = ["provider,unit,service,capability,p_max_mw,u_nominal_kv"]
    setpoints, telemetry = ["time,provider,mode,value"], ["time,provider,p_mw,q_mvar,u_kv"]
    for name, plant in plants.items():
        providers.append(f"{name},UP-1,{plant.service},{plant.capability},{plant.p_max},{plant.kv}")
        setpoints += [f"{at(start)},{name},{mode},{value}" for start, mode, value, _ in plant.setpoints()]
        telemetry += [f"{at(t)},{name},{0.7 * plant.p_max:g},{q:.3f},{u:.3f}" for t, q, u in plant.readings()]
    tables = {"providers": providers, "setpoints": setpoints, "telemetry": telemetry}
    return write_tables(folder, **{name: "\n".join(rows) for name, rows in tables.items()})
