"""The plants following their setpoints, on a voltage that responds to them."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import polars as pl
from numpy.typing import NDArray

from jobs.simulate.faults import Fault
from jobs.simulate.fleet import Fleet, Floats, thousandths
from pipeline.exact import MILLION
from pipeline.period import EPOCH, Period, micros
from pipeline.rulebooks.rules import Rules
from schemas.codes import Mode, Service
from schemas.inputs import METERS, SETPOINTS, TELEMETRY, unlabelled
from schemas.tables import UTC_TIME

READING_S, SETPOINT_S = 4, 10
_PIECE = timedelta(minutes=20)
_WARM_UP_S = 240
_ZONE_COUPLING = 0.01
_FIXED_Q = -0.4


def _seconds(period: Period, every_s: int) -> Floats:
    return np.arange(micros(period.start) // MILLION, micros(period.end) // MILLION, every_s, dtype=float)[:, None]


def _pieces(period: Period) -> Iterator[Period]:
    for start in period.every(_PIECE, "start")["start"]:
        yield Period(start, start + _PIECE)


class Simulation:
    def __init__(self, fleet: Fleet, period: Period, seed: int) -> None:
        self.fleet, self.period, self.random = fleet, period, np.random.default_rng([seed, 1])
        rules = Rules()
        self.gain = rules.greatest("setpoint.gain") / MILLION
        self.q_max = rules.greatest("capacity.q_max_share") / MILLION * fleet.p_max
        self.q, self.ripple = np.zeros(fleet.size), np.zeros(fleet.size)
        self._energies: list[pl.DataFrame] = []
        self._frozen: list[Floats] = []
        self._respond(_seconds(Period(period.start - timedelta(seconds=_WARM_UP_S), period.start), READING_S))

    def _setpoint(self, seconds: Floats) -> Floats:
        """In kV or Mvar, by each plant's mode."""
        fleet = self.fleet
        wished = np.where(fleet.serving(Service.FIXED_SETPOINT), _FIXED_Q, fleet.wished_q(seconds))
        raised = fleet.grid_voltage(seconds) + wished * (1 / self.gain + fleet.reactance * self.q_max / fleet.p_max)
        return np.where(fleet.follows_voltage, raised * fleet.nominal, wished * self.q_max).round(3)

    def setpoints(self) -> Iterator[pl.DataFrame]:
        modes = pl.Series(np.where(self.fleet.follows_voltage, Mode.U.value, Mode.Q.value))
        for piece in _pieces(self.period):
            seconds = _seconds(piece, SETPOINT_S)
            first = seconds == micros(self.period.start) // MILLION
            sent = self.fleet.serving(Service.REALTIME) | (self.fleet.serving(Service.FIXED_SETPOINT) & first)
            rows = self._rows(seconds, sent, value=self._setpoint(seconds))
            yield unlabelled(SETPOINTS).conform(rows.with_columns(mode=modes.gather(rows["plant"])))

    def _respond(self, seconds: Floats) -> tuple[Floats, Floats, Floats]:
        """P, Q and U at each time. Each regulator is a first-order lag with limits."""
        fleet = self.fleet
        p, grid = fleet.active_power(seconds) * fleet.p_max, fleet.grid_voltage(seconds)
        setpoint = self._setpoint(seconds // SETPOINT_S * SETPOINT_S)
        basic, by_factor = fleet.serving(Service.BASIC_VOLTAGE), fleet.serving(Service.POWER_FACTOR)
        setpoint = np.where(basic, fleet.nominal * np.where(fleet.nominal == 220, 1.014, 1.004), setpoint)
        setpoint = np.where(by_factor, 0.08 * p, setpoint) * np.where(fleet.having(Fault.WRONG_SIGN), -1, 1)
        on_voltage, per_kv = fleet.follows_voltage | basic, self.gain * self.q_max / fleet.nominal
        limit = self.q_max * np.where(fleet.having(Fault.SATURATED), 0.15, 1.1)
        pace = 1 - np.exp(-READING_S / np.where(fleet.having(Fault.SLUGGISH), 420, fleet.lag_s))
        gusts = self.random.normal(0, 2e-5, (len(seconds), fleet.zone.max() + 1))[:, fleet.zone]
        members, q, u = np.bincount(fleet.zone), np.empty_like(p), np.empty_like(p)
        for now in range(len(seconds)):
            own = self.q / fleet.p_max
            self.ripple = 0.99 * self.ripple + gusts[now]
            neighbours = (np.bincount(fleet.zone, own) / members)[fleet.zone]
            u[now] = fleet.nominal * (grid[now] + self.ripple + fleet.reactance * own + _ZONE_COUPLING * neighbours)
            q[now] = self.q
            target = np.where(on_voltage, (setpoint[now] - u[now]) * per_kv, setpoint[now])
            self.q = self.q + pace * (np.clip(target, -limit, limit) - self.q)
        noise = self.random.standard_normal((3, *p.shape))
        return p + noise[0] * 8e-4 * fleet.p_max, q + noise[1] * 4e-3 * self.q_max, u + noise[2] * 6e-5 * fleet.nominal

    def telemetry(self) -> Iterator[pl.DataFrame]:
        for piece in _pieces(self.period):
            seconds = _seconds(piece, READING_S)
            p, q, u = self._respond(seconds)
            self._meter(piece, p, q)
            yield unlabelled(TELEMETRY).conform(self._as_sent(seconds, p, q, u))

    def _as_sent(self, seconds: Floats, p: Floats, q: Floats, u: Floats) -> pl.DataFrame:
        has, elapsed = self.fleet.having, seconds - micros(self.period.start) // MILLION
        self._frozen = self._frozen or [p[0], q[0], u[0]]
        p, q, u = (np.where(has(Fault.FROZEN), held, now) for held, now in zip(self._frozen, (p, q, u), strict=True))
        p = np.where(has(Fault.OUT_OF_RANGE) & (elapsed % 600 == 300), 1.8 * self.fleet.p_max, p)
        u = np.where(has(Fault.WRONG_UNITS), u / 1000, u)
        # The link drops for 40 minutes in every three hours.
        lost = has(Fault.LINK_LOST) & ((elapsed - 600) % 10_800 < 2_400)
        skipped = has(Fault.SLOW_CADENCE) & (elapsed % 120 != 0)
        rows = self._rows(seconds, ~lost & ~skipped, p_mw=p, q_mvar=q, u_kv=u)
        behind = pl.Series(has(Fault.CLOCK_SKEW)).gather(rows["plant"]).cast(pl.Int64) * timedelta(minutes=3)
        return rows.with_columns(pl.col("time") - behind).filter(pl.col("time") >= self.period.start)

    def _rows(self, seconds: Floats, sent: NDArray[np.bool_], **values: Floats) -> pl.DataFrame:
        moment, plant = np.nonzero(np.broadcast_to(sent, (len(seconds), self.fleet.size)))
        return pl.DataFrame(
            {
                "time": pl.Series(seconds[moment, 0].astype(np.int64) * MILLION).cast(UTC_TIME),
                "plant": plant,
                "provider": self.fleet.names.gather(plant),
                **{name: thousandths(signal[moment, plant]) for name, signal in values.items()},
            }
        )

    def _meter(self, piece: Period, p: Floats, q: Floats) -> None:
        error = np.where(self.fleet.having(Fault.METER_MISMATCH), 0.2 * self.fleet.p_max, 0)
        hour = (piece.start - EPOCH) // timedelta(hours=1) * 3_600 * MILLION
        means = {"provider": self.fleet.names, "p_mwh": p.mean(axis=0) + error, "q_mvarh": q.mean(axis=0)}
        self._energies.append(pl.DataFrame(means).with_columns(hour=pl.lit(hour).cast(UTC_TIME)))

    def meters(self) -> pl.DataFrame:
        """Of the telemetry given so far, as it really was."""
        hourly = pl.concat(self._energies).group_by("hour", "provider", maintain_order=True).mean()
        return METERS.conform(hourly.with_columns((pl.col("p_mwh", "q_mvarh") * 1000).round()))
