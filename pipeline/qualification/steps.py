"""Each change of setpoint, measured and held to §6.2 and §10."""

from datetime import datetime, timedelta
from typing import Any

import polars as pl

from pipeline.exact import MILLION, THOUSAND
from pipeline.qualification.measures import Floats, Response, ramp
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import VALID, max_age
from schemas.codes import COMPLIANT_OUTCOMES, JUDGED_OUTCOMES, Mode, Outcome, Verdict
from schemas.qualification import RESPONSES

Row = dict[str, Any]
_JUDGED, _COMPLIES = (pl.col("outcome").is_in(outcomes) for outcomes in (JUDGED_OUTCOMES, COMPLIANT_OUTCOMES))
_RAMPS = {Mode.U: "ramp_u_share", Mode.Q: "ramp_q_share"}


def measure_steps(samples: pl.DataFrame, nominal_kv: int, rules: Rules) -> pl.DataFrame:
    """`responses` for one provider's judged readings, in order, with `q_max_mvar` too."""
    samples = samples.with_columns(step=pl.struct("setpoint_mode", "setpoint_value").rle_id())
    steps = (
        samples.group_by("step", maintain_order=True)
        .agg(
            pl.col("provider", "setpoint_mode", "setpoint_value").first(),
            time=pl.coalesce("setpoint_time", "time").first(),
            last=pl.col("time").last(),
            required=pl.col("q_required_mvar").filter(_JUDGED).last(),
            complied=_COMPLIES.filter(_JUDGED).last(),
        )
        # A setpoint from before the readings, or one that comes back into force, starts no earlier than they do.
        .with_columns(time=pl.max_horizontal("time", pl.col("last").shift().fill_null(samples["time"][0])))
        .with_columns(
            pl.col("setpoint_mode", "setpoint_value", "required", "complied").shift().name.prefix("former_"),
            end_time=pl.col("time").shift(-1).fill_null(pl.col("last")),
        )
    )
    least = pl.duration(seconds=pl.col("qualification.least_step_s"))
    steps = rules.attach(steps, "qualification.least_step_s", time="time").filter(
        pl.col("setpoint_mode").is_not_null(), pl.col("end_time") - pl.col("time") >= least
    )
    # A step starts from the last reading before it, even one that no setpoint applied to.
    earlier = samples.filter(VALID).select("time", q_before="q_mvar", u_before="u_kv")
    steps = steps.join_asof(earlier, on="time", tolerance=max_age(rules), allow_exact_matches=False)
    readings = samples.join(steps, on="step", how="semi", maintain_order="left").partition_by("step", as_dict=True)
    rows = [_measured(step, readings[step["step"],], nominal_kv, rules) for step in steps.iter_rows(named=True)]
    return pl.DataFrame(rows, schema={**RESPONSES.schema, "q_max_mvar": pl.Int64()})


def _measured(step: Row, readings: pl.DataFrame, nominal_kv: int, rules: Rules) -> Row:
    former, mode = step["former_setpoint_mode"], step["setpoint_mode"]
    step["mode_change"] = None if former in (None, mode) else f"{former} to {mode}"
    if readings.filter(_JUDGED).is_empty():
        return step | {"verdict": Verdict.FAILED.value, "reason": "it has no valid reading"}
    return step | _Step(step, readings, nominal_kv, rules).measured()


class _Step:
    def __init__(self, step: Row, readings: pl.DataFrame, nominal_kv: int, rules: Rules) -> None:
        self._step, self._readings, self._nominal = step, readings, nominal_kv
        self._terms = rules.at(step["time"], "qualification.", step["provider"])
        self._gain = rules.at(step["time"], "setpoint.", step["provider"])["gain"] / MILLION
        self._compliant_share = rules.at(step["time"], "hour.", step["provider"])["compliant_share"]
        self._valid = valid = readings.filter(_JUDGED)
        self._q_max: int = valid["q_max_mvar"][-1]
        before = valid["q_mvar"][0] if step["q_before"] is None else step["q_before"]
        self._response = Response(_seconds(valid, step["time"]), valid["q_mvar"].to_numpy(), before)
        self._lasted = float(self._response.seconds[-1])
        self._faults: list[str] = []
        # Whether it ended with time in hand, and before the plant had got there.
        self._unfinished = False

    def measured(self) -> Row:
        response, end = self._response, self._valid.filter(pl.Series(self._response.tail))
        row: Row = end.select(pl.col("p_mw", "q_required_mvar", "mandatory_mvar").mean().round().cast(pl.Int64)).row(
            0, named=True
        )
        row |= {"q_before_mvar": response.before, "q_steady_mvar": response.steady, "q_max_mvar": self._q_max}
        row["bump_mvar"] = response.bump() if self._step["mode_change"] else None
        required = row["q_required_mvar"]
        # Asked for all that it has, a plant answers as far as it can.
        saturating = abs(required) >= (row["mandatory_mvar"] or 0) and end.select(_COMPLIES.mean() > 0.5).item()
        target = response.steady if saturating and abs(response.steady) < abs(required) else required
        settled, ramp_s = 0.0, 0.0
        if self._is_a_change(target):
            ramped, wait_s, ramp_s = self._ramp(target)
            row |= ramped | self._times(required, target, wait_s, ramp_s)
            settled, ramp_s = (row["settling_s"] or 0) / THOUSAND, wait_s + ramp_s
        row |= self._validation(settled, ramp_s)
        if self._faults:
            return row | {"verdict": Verdict.FAILED.value, "reason": "; ".join(self._faults)}
        if self._unfinished:
            reason = f"its readings end after {self._lasted:g} s, before Q had settled or had to"
            return row | {"verdict": Verdict.MISSING.value, "reason": reason}
        return row | {"verdict": Verdict.PASSED.value}

    def _is_a_change(self, q: int) -> bool:
        return bool(abs(q - self._response.before) * MILLION >= self._terms["least_step_share"] * self._q_max > 0)

    def _ramp(self, target: int) -> tuple[Row, float, float]:
        """For a plant that follows Ru or Rq, also the seconds until the ramp reaches it, and from there to the target.

        All is in the ramp's own unit: Qmax, or in mode U the Un of the setpoint that would require each Q (Annex 2).
        """
        step, response, mode = self._step, self._response, self._step["setpoint_mode"]
        followed, before, unit = response.q / self._q_max, response.before / self._q_max, self._q_max
        short = (target - response.steady) / self._q_max
        if mode == Mode.U:
            voltages, unit = self._valid["u_kv"].to_numpy() / self._nominal, self._nominal
            followed, short = voltages + followed / self._gain, short / self._gain
            before = (step["u_before"] / unit if step["u_before"] else float(voltages[0])) + before / self._gain
        steady = float(followed[response.tail].mean())
        slope = ramp(response.seconds, followed, before, steady) if self._is_a_change(response.steady) else None
        row: Row = {"ramp_percent_min": _thousandths(100 * slope.per_minute) if slope else None}
        if mode not in _RAMPS or (rate := self._terms[_RAMPS[mode]]) is None:
            return row, 0, 0
        off_rate = abs(slope.per_minute * MILLION / rate - 1) * MILLION if slope and slope.straight else None
        row["follows_ramp"] = off_rate is not None and bool(off_rate <= self._terms["ramp_tolerance_share"])
        if not row["follows_ramp"]:
            return row, 0, 0
        goal, wait = steady + short, 0.0
        if step["former_setpoint_mode"] == mode and step["former_complied"]:
            # The ramp is on the setpoint, so a saturated plant stays put until it has come back within its capacity.
            wait = max(0, (before - step["former_setpoint_value"] / unit) * (1 if goal > before else -1))
        return row, 60 * wait * MILLION / rate, 60 * abs(goal - before) * MILLION / rate

    def _times(self, required: int, target: int, wait_s: float, ramp_s: float) -> Row:
        response, terms = self._response, self._terms
        reached = response.response_time(target, terms["response_share"])
        settled = response.settling_time(terms["settling_share"])
        peak = response.peak() if self._is_a_change(response.steady) else None
        former = response.before if self._step["former_required"] is None else self._step["former_required"]
        if terms["timed_below_mvar"] is None or abs(required - former) < terms["timed_below_mvar"]:
            to_respond = wait_s + ramp_s * terms["response_share"] / MILLION
            self._hold("response", reached, to_respond, "it never made the change")
            self._hold("settling", settled, wait_s + ramp_s, "it never settled")
            if peak and (most := terms["peak_share"]) and round(peak * MILLION) >= most:
                self._faults.append(f"its peak of {100 * peak:.1f} % of the change is not under {most / 10_000:g} %")
        return {
            **{"response_s": _thousandths(reached), "settling_s": _thousandths(settled)},
            "overshoot_percent": None if peak is None else _thousandths(100 * max(peak - 1, 0)),
        }

    def _hold(self, name: str, seconds: float | None, ramp_s: float, never: str) -> None:
        if (limit := self._terms[f"{name}_s"]) is None:
            return
        if seconds is None and self._lasted < limit + ramp_s:
            self._unfinished = True
        elif seconds is None:
            self._faults.append(never)
        elif seconds >= limit + ramp_s:
            allowed = f"{limit} s" + f" plus the ramp's {ramp_s:.0f} s" * bool(ramp_s)
            self._faults.append(f"its {name} time of {seconds:g} s is not under {allowed}")

    def _validation(self, settled_s: float, ramp_s: float) -> Row:
        since = self._step["time"] + timedelta(seconds=settled_s)
        readings = self._readings.filter(pl.col("time") >= since, pl.col("outcome") != Outcome.EXCLUDED)
        analysed, compliant = readings.select(pl.len(), _COMPLIES.sum()).row(0)
        if self._terms["validates"] and compliant * MILLION < self._compliant_share * analysed:
            moving = self._lasted - max(settled_s, ramp_s) < self._terms["least_step_s"]
            self._unfinished |= moving and self._lasted < (self._terms["settling_s"] or 0) + ramp_s
            if not self._unfinished:
                self._faults.append(f"only {compliant} of its {analysed} settled readings comply with §10")
        return {"analysed": analysed, "compliant": compliant}


def _seconds(readings: pl.DataFrame, since: datetime) -> Floats:
    return ((readings["time"] - since).dt.total_microseconds() / MILLION).to_numpy()


def _thousandths(number: float | None) -> int | None:
    return None if number is None else round(number * THOUSAND)
