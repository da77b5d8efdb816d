"""Each change of setpoint, measured and held to §6.2 and §10."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import Any

import polars as pl

from pipeline.exact import MILLION, THOUSAND
from pipeline.qualification.measures import Floats, Ramp, Response, ramp
from pipeline.rulebooks.rules import Rules
from schemas.codes import COMPLIANT_OUTCOMES, JUDGED_OUTCOMES, Mode, Outcome, Verdict
from schemas.qualification import RESPONSES

Row = dict[str, Any]
_JUDGED = pl.col("outcome").is_in(JUDGED_OUTCOMES)


def measure_steps(samples: pl.DataFrame, nominal_kv: int, rules: Rules) -> pl.DataFrame:
    """`responses` for one provider's judged readings, in order, with `q_max_mvar` too."""
    samples = samples.with_columns(step=pl.struct("setpoint_mode", "setpoint_value").rle_id())
    start = pl.coalesce(pl.col("setpoint_time").first(), pl.col("time").first())
    steps = (
        samples.group_by("step", maintain_order=True)
        .agg(pl.col("setpoint_mode", "setpoint_value").first(), time=start, last=pl.col("time").last())
        # A setpoint from before the readings, or one that comes back into force, starts no earlier than they do.
        .with_columns(time=pl.max_horizontal("time", pl.col("last").shift().fill_null(pl.lit(samples["time"]).min())))
        .with_columns(
            end_time=pl.col("time").shift(-1).fill_null(pl.col("last")), former=pl.col("setpoint_mode").shift()
        )
    )
    least = pl.duration(seconds=pl.col("qualification.least_step_s"))
    steps = rules.attach(
        steps.with_columns(provider=pl.lit(samples["provider"]).first()), "qualification.least_step_s", time="time"
    )
    steps = steps.filter(pl.col("setpoint_mode").is_not_null(), pl.col("end_time") - pl.col("time") >= least)
    judged = samples.filter(_JUDGED).select("time", before="q_mvar", u_before="u_kv")
    readings = samples.join(steps, on="step", how="semi", maintain_order="left").partition_by("step", as_dict=True)
    rows = [
        step | _Step(step, readings[step["step"],], nominal_kv, rules).measured()
        for step in steps.join_asof(judged, on="time").iter_rows(named=True)
    ]
    return pl.DataFrame(rows, schema={**RESPONSES.schema, "q_max_mvar": pl.Int64()})


class _Step:
    def __init__(self, step: Row, readings: pl.DataFrame, nominal_kv: int, rules: Rules) -> None:
        self._step, self._readings, self._nominal = step, readings, nominal_kv
        self._terms = rules.at(step["time"], "qualification.", step["provider"])
        self._gain = rules.at(step["time"], "setpoint.", step["provider"])["gain"] / MILLION
        self._compliant_share = rules.at(step["time"], "hour.", step["provider"])["compliant_share"]
        self._valid = readings.filter(_JUDGED)

    def measured(self) -> Row:
        step, valid, terms = self._step, self._valid, self._terms
        changed = step["former"] not in (None, step["setpoint_mode"])
        row: Row = {"mode_change": f"{step['former']} to {step['setpoint_mode']}" if changed else None}
        if valid.is_empty():
            return row | {"verdict": Verdict.FAILED.value, "reason": "it has no valid reading"}
        first, last = valid.row(0, named=True), valid.row(-1, named=True)
        before = first["q_mvar"] if step["before"] is None else step["before"]
        response = Response(_seconds(valid, step["time"]), valid["q_mvar"].to_numpy(), before)
        required = last["q_required_mvar"]
        # Asked for all that it has, a plant answers as far as it can.
        saturating = abs(required) >= (last["mandatory_mvar"] or 0) and last["outcome"] in COMPLIANT_OUTCOMES
        target = response.steady if saturating and abs(response.steady) < abs(required) else required
        row |= {
            **{"q_before_mvar": before, "q_required_mvar": required, "q_steady_mvar": response.steady},
            **{name: last[name] for name in ("mandatory_mvar", "q_max_mvar")},
            "p_mw": round(float(valid["p_mw"].to_numpy()[response.tail].mean())),
            "bump_mvar": response.bump() if changed else None,
        }
        reasons: list[str] = []
        settling = None
        if abs(target - before) * MILLION >= terms["least_step_share"] * last["q_max_mvar"] > 0:
            reached, settling = (
                response.response_time(target, terms["response_share"]),
                response.settling_time(terms["settling_share"]),
            )
            peak, slope = response.peak(), self._ramp(response, last["q_max_mvar"], step["u_before"] or first["u_kv"])
            allowance = self._allowance(slope)
            row |= {
                **{"response_s": _thousandths(reached), "settling_s": _thousandths(settling)},
                "overshoot_percent": None if peak is None else _thousandths(100 * max(peak - 1, 0)),
                "ramp_percent_min": slope and _thousandths(100 * slope.per_minute),
                "follows_ramp": None if allowance is None else allowance > 0,
            }
            if terms["timed_below_mvar"] is None or abs(required - before) < terms["timed_below_mvar"]:
                reasons += _over_limits(reached, settling, peak, allowance or 0, terms)
        row |= self._validation(settling or 0)
        if terms["validates"] and row["compliant"] * MILLION < self._compliant_share * row["analysed"]:
            reasons.append(f"only {row['compliant']} of its {row['analysed']} settled readings comply with §10")
        return row | {
            "verdict": (Verdict.FAILED if reasons else Verdict.PASSED).value,
            "reason": "; ".join(reasons) or None,
        }

    def _ramp(self, response: Response, q_max: int, u_before: int) -> Ramp | None:
        """In Qmax; or in mode U, in Un, of the setpoint that would require the Q given (Annex 2)."""
        followed, before = response.q / q_max, response.before / q_max
        if self._step["setpoint_mode"] == Mode.U:
            followed = self._valid["u_kv"].to_numpy() / self._nominal + followed / self._gain
            before = u_before / self._nominal + before / self._gain
        return ramp(response.seconds, followed, before, float(followed[response.tail].mean()))

    def _allowance(self, slope: Ramp | None) -> float | None:
        """The seconds that Ru or Rq takes, for a plant that follows it. Nothing where there is no ramp to follow."""
        rate = {Mode.U: self._terms["ramp_u_share"], Mode.Q: self._terms["ramp_q_share"]}.get(
            self._step["setpoint_mode"]
        )
        if rate is None:
            return None
        if not (slope and slope.straight):
            return 0
        ratio = slope.per_minute * MILLION / rate
        return (
            float(60 * slope.minutes * ratio) if abs(ratio - 1) * MILLION <= self._terms["ramp_tolerance_share"] else 0
        )

    def _validation(self, settled_s: float) -> Row:
        readings = self._readings.filter(pl.Series(_seconds(self._readings, self._step["time"]) >= settled_s))
        outcomes = readings.filter(pl.col("outcome") != Outcome.EXCLUDED)["outcome"]
        return {"analysed": outcomes.len(), "compliant": outcomes.is_in(COMPLIANT_OUTCOMES).sum()}


def _over_limits(
    reached: float | None, settling: float | None, peak: float | None, ramp_s: float, terms: Mapping[str, Any]
) -> Iterator[str]:
    for name, seconds, added in (
        ("response", reached, ramp_s * terms["response_share"] / MILLION),
        ("settling", settling, ramp_s),
    ):
        if (limit := terms[f"{name}_s"]) is None:
            continue
        allowed = f"{limit} s" + f" plus the ramp's {added:.0f} s" * bool(added)
        if seconds is None:
            yield "it never made the change" if name == "response" else "it never settled"
        elif seconds >= limit + added:
            yield f"its {name} time of {seconds:g} s is not under {allowed}"
    if peak and terms["peak_share"] and round(peak * MILLION) >= terms["peak_share"]:
        yield f"its peak of {100 * peak:.1f} % of the change is not under {terms['peak_share'] / 10_000:g} %"


def _seconds(readings: pl.DataFrame, since: datetime) -> Floats:
    return ((readings["time"] - since).dt.total_microseconds() / MILLION).to_numpy()


def _thousandths(number: float | None) -> int | None:
    return None if number is None else round(number * THOUSAND)
