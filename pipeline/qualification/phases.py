"""§8: the six phases among a test's steps. A phase may be reached in several, and a test may have several rounds."""

from collections.abc import Collection, Iterator, Sequence
from datetime import timedelta
from itertools import groupby
from typing import Any

import polars as pl

from pipeline.exact import MILLION
from pipeline.rulebooks.rules import Rules
from schemas.codes import JUDGED_OUTCOMES, Verdict
from schemas.qualification import PHASES

Row = dict[str, Any]
NUMBERS = range(1, 7)
_WAYS = {2: 1, 5: -1}


def with_phases(responses: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    """Fills in `round` and `phase`. A step belongs to the phase that it leads up to."""
    steps = responses.rows(named=True)
    known = [step for step in steps if step["q_required_mvar"] is not None]
    for number, own in enumerate(_rounds(known, rules), 1):
        for phase, step in _numbered(own):
            step |= {"round": number, "phase": phase}
    return pl.DataFrame(steps, schema=responses.schema).with_columns(
        pl.when(pl.col("q_required_mvar").is_null()).then(pl.col(name).forward_fill()).otherwise(name)
        for name in ("round", "phase")
    )


def _rounds(steps: Sequence[Row], rules: Rules) -> list[list[Row]]:
    """Each starts with generation. A last one that never turns to absorption is only the closing setpoint."""
    for step in steps:
        near_zero = rules.at(step["time"], "qualification.", step["provider"])["near_zero_share"] * step["q_max_mvar"]
        required = step["q_required_mvar"]
        step["way"] = 0 if abs(required) * MILLION <= near_zero else 1 if required > 0 else -1
    rounds: list[list[Row]] = []
    runs = [(way, list(run)) for way, run in groupby(steps, lambda step: step["way"])]
    for place, (way, run) in enumerate(runs):
        absorbs_later = any(later < 0 for later, _ in runs[place:])
        if way > 0 and (not rounds or (absorbs_later and any(step["way"] < 0 for step in rounds[-1]))):
            rounds.append([])
        if rounds:
            rounds[-1] += run
    return rounds or [list(steps)]


def _numbered(steps: Sequence[Row]) -> Iterator[tuple[int, Row]]:
    ends = _ends_of_side(steps, range(len(steps)), 1, (1, 2))
    after = max(ends.values(), default=-1) + 1
    ends |= _ends_of_side(steps, range(after, len(steps)), -1, (4, 5))
    absorbing = next((place for place in range(after, len(steps)) if steps[place]["way"] < 0), len(steps))
    if idle := [place for place in range(after, absorbing) if not steps[place]["way"]]:
        ends[3] = idle[-1]
    for place, step in enumerate(steps):
        yield min((phase for phase, end in ends.items() if place <= end), default=6), step


def _ends_of_side(steps: Sequence[Row], places: range, way: int, phases: tuple[int, int]) -> dict[int, int]:
    """The step nearest the mandatory capacity, and the furthest one after it if that asks for more."""
    if way > 0:
        places = range(next((place for place in places if steps[place]["way"] < 0), len(steps)))
    asked = {place: way * steps[place]["q_required_mvar"] for place in places if steps[place]["way"] == way}
    if not asked:
        return {}
    furthest = max(asked, key=lambda place: asked[place])
    if asked[furthest] <= (steps[furthest]["mandatory_mvar"] or 0):
        return {phases[0]: furthest}
    if earlier := [place for place in asked if place < furthest]:
        nearest = min(reversed(earlier), key=lambda place: abs(asked[place] - (steps[place]["mandatory_mvar"] or 0)))
        return {phases[0]: nearest, phases[1]: furthest}
    return {phases[1]: furthest}


def judge_phases(responses: pl.DataFrame, samples: pl.DataFrame, rules: Rules, waived: Collection[int]) -> pl.DataFrame:
    """A row for each of the six in each round. `responses` is not empty."""
    test = {"test_start": responses["time"][0], "provider": responses["provider"][0]}
    rounds = responses["round"].drop_nulls().unique().sort().to_list() or [1]
    rows = []
    for number, phase in ((number, phase) for number in rounds for phase in NUMBERS):
        steps = responses.filter(round=number, phase=phase)
        row = {"steps": 0, "verdict": Verdict.MISSING.value, "reason": "no setpoint fits it"}
        row = row if steps.is_empty() else _phase(steps, phase, samples, rules)
        # One round's closing setpoint can be the next one's first.
        if phase in waived or (phase == NUMBERS[-1] and number != rounds[-1] and steps.is_empty()):
            row |= {"verdict": Verdict.WAIVED.value, "reason": None if steps.is_empty() else row["reason"]}
        rows.append(test | row | {"round": number, "phase": phase})
    return pl.DataFrame(rows, schema=PHASES.schema)


def _phase(steps: pl.DataFrame, phase: int, samples: pl.DataFrame, rules: Rules) -> Row:
    """Its steps' worst figures, and the last one's levels."""
    last, reasons = steps.row(-1, named=True), steps.filter(verdict=Verdict.FAILED.value)["reason"].to_list()
    terms, capacity = rules.at(last["time"], "qualification.", last["provider"]), None
    # Steps on the way may be cut short, but §8 moves to the next phase only once Q has settled.
    unfinished = last["verdict"] == Verdict.MISSING
    if phase in _WAYS and last["q_steady_mvar"] is not None and not unfinished:
        shown = last["q_steady_mvar"]
        if terms["capacity_after_s"]:
            # Sandbox §3: what it gives one minute after the setpoint.
            until = pl.col("time").is_between(last["time"], last["time"] + timedelta(seconds=terms["capacity_after_s"]))
            shown = next(iter(samples.filter(until, pl.col("outcome").is_in(JUDGED_OUTCOMES))["q_mvar"].tail(1)), 0)
        capacity = max(0, _WAYS[phase] * shown)
        if capacity < (last["mandatory_mvar"] or 0):
            reasons.append(f"it showed {capacity / 1000:g} of its mandatory {last['mandatory_mvar'] / 1000:g} Mvar")
        elif capacity * MILLION < terms["least_step_share"] * last["q_max_mvar"]:
            reasons.append("it showed no capacity")
    verdict = Verdict.FAILED if reasons else Verdict.MISSING if unfinished else Verdict.PASSED
    return {
        **{name: last[name] for name in ("end_time", "p_mw", "q_required_mvar", "q_steady_mvar", "mandatory_mvar")},
        **steps.select(pl.col("response_s", "settling_s", "overshoot_percent").max()).row(0, named=True),
        **{"start_time": steps["time"][0], "steps": steps.height, "capacity_mvar": capacity},
        **{"verdict": verdict.value, "reason": "; ".join(dict.fromkeys(reasons)) or last["reason"]},
    }
