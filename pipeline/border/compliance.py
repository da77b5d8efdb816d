"""§10.4: whether each transformer was run as its distribution operator had been instructed."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any

import polars as pl

from pipeline.border.states import SIDES, held
from pipeline.exact import MILLION
from pipeline.ingest.places import place_of, refuse_first
from pipeline.inputs import Inputs
from pipeline.period import Period, stamp
from pipeline.rulebooks.rules import Rules
from schemas.border import COMPLIANCE, IMPEDIMENTS, INSTRUCTIONS, TRANSFORMER_READINGS, TRANSFORMERS
from schemas.codes import Conduct, Measure
from schemas.errors import Refusal

Row = dict[str, Any]
_TIME, _TAP, _MOVED = pl.col("time"), pl.col("tap"), pl.col("moved")


def supervise(inputs: Inputs, states: pl.DataFrame, rules: Rules, period: Period) -> pl.DataFrame:
    """A row for each transformer and instruction in force during the period. Each is judged whole."""
    transformers = TRANSFORMERS.conform(inputs[TRANSFORMERS])
    readings = (
        TRANSFORMER_READINGS.conform(inputs[TRANSFORMER_READINGS]).drop_nulls().join(transformers, on="transformer")
    )
    readings = held(readings, "transformer", rules).with_columns(
        pl.col("time", "automatic", "q_mvar", "u_kv").shift().over("transformer").name.suffix("_before"),
        moved=(_TAP != _TAP.shift().over("transformer")).fill_null(False),
    )
    of_each, rows = readings.partition_by("transformer", as_dict=True), []
    for spell in _spells(inputs, transformers, states, period):
        name, span = spell["transformer"], Period(spell["start_time"], spell["end_time"])
        impediments = inputs[IMPEDIMENTS].filter(
            pl.col("start") < span.end, pl.col("end") > span.start, transformer=name
        )
        own = of_each.get((name,), readings.clear()).filter(Period(spell["since"], span.end).holds("time"))
        own = own.with_columns(moved=_MOVED & (_TIME > spell["since"]))
        verdict, reason = _judge(spell, own, impediments, rules.at(spell["start_time"], "border.", spell["zone"]))
        moves = own.filter(_MOVED, _TIME > span.start).height
        rows.append(spell | {"verdict": verdict.value, "reason": reason, "tap_moves": moves})
    return pl.DataFrame(rows, schema=COMPLIANCE.schema).sort(COMPLIANCE.key)


def _spells(inputs: Inputs, transformers: pl.DataFrame, states: pl.DataFrame, period: Period) -> Iterator[Row]:
    """An instruction holds until the operator's next. One that names no operator is for all those of the zone."""
    given = inputs[INSTRUCTIONS].rename({"operator": "addressee"})
    addressed = given.join(transformers, on="zone").filter(pl.coalesce("addressee", "operator") == pl.col("operator"))
    unheard = given.join(addressed, on=["zone", "time", "addressee"], how="anti", nulls_equal=True)
    refuse_first(
        unheard, "zone", "it is for no transformer in {zone!r}", "Correct the zone or the operator", INSTRUCTIONS.name
    )
    # `since` is when the operator was last free to move its taps.
    was_free = pl.col("measure").shift(fill_value=Measure.NORMAL.value) == Measure.NORMAL
    spells = (
        addressed.sort("time", "addressee")
        .with_columns(
            since=pl.when(was_free).then(_TIME).forward_fill().over("transformer"),
            start_time=_TIME,
            end_time=_TIME.shift(-1).over("transformer").fill_null(period.end),
        )
        .filter(
            pl.col("measure") != Measure.NORMAL,
            _TIME < period.end,
            pl.col("end_time") > pl.max_horizontal(_TIME, period.start),
        )
    )
    for spell in spells.iter_rows(named=True):
        called_for = states.filter(
            pl.col("start_time") < spell["end_time"], pl.col("end_time") >= spell["time"], zone=spell["zone"]
        )
        if not (scenario := spell["scenario"] or next(iter(called_for["scenario"].drop_nulls()), None)):
            problem = "the pilot nodes do not show whether it is against overvoltage or undervoltage"
            raise Refusal(problem, "Give its scenario: over or under", place_of(spell, "scenario", INSTRUCTIONS.name))
        yield spell | {"scenario": scenario}


def _judge(
    spell: Row, readings: pl.DataFrame, impediments: pl.DataFrame, terms: Mapping[str, Any]
) -> tuple[Conduct, str]:
    if not (spell["on_load_taps"] and spell["remote_control"] and spell["meshed"]):
        return Conduct.NOT_APPLICABLE, "§9 is for on-load, remotely controlled tap changers on meshed networks"
    if spell["distribution_kv"] < terms["min_distribution_kv"]:
        return (
            Conduct.NOT_APPLICABLE,
            f"§9 leaves out distribution voltages under {terms['min_distribution_kv'] / 1000:g} kV",
        )
    reaction = timedelta(minutes=terms["reaction_min"])
    if (due := spell["start_time"] + reaction) >= spell["end_time"]:
        return Conduct.EXCUSED, "it lasted no longer than the time to carry it out"
    side = SIDES[spell["scenario"]]
    limit = terms[f"distribution_{spell['scenario']}_pu"] * spell["distribution_kv"]
    impeded = pl.any_horizontal(
        False,
        *(_TIME.is_between(start, end, closed="left") for start, end in impediments.select("start", "end").rows()),
    )
    readings = readings.with_columns(
        due=_TIME >= due,
        impeded=impeded,
        within=side * (pl.col("u_kv") * MILLION - limit) <= 0,
        was_within=side * (pl.col("u_kv_before") * MILLION - limit) <= 0,
        harm=side * pl.col("q_mvar"),
    )
    if (free := readings.filter(~pl.col("impeded"))).filter("due").is_empty():
        throughout = ((impediments["start"] <= due) & (impediments["end"] >= spell["end_time"])).any()
        if not (throughout or readings["due"].any()):
            return Conduct.UNKNOWN, "there is no reading of it"
        return Conduct.EXCUSED, f"its operator reported: {'; '.join(impediments['reason'].unique().sort())}"
    return (
        _exceptional(free.filter("due"), due)
        if spell["measure"] == Measure.EXCEPTIONAL
        else _coordinated(free, spell, side, reaction)
    )


def _first(readings: pl.DataFrame, *conditions: pl.Expr | str) -> str:
    return next(map(stamp, readings.filter(*conditions)["time"]), "")


def _exceptional(readings: pl.DataFrame, due: datetime) -> tuple[Conduct, str]:
    """The regulator stays off and no tap is moved, whatever the distribution voltage."""
    if when := _first(readings, "automatic"):
        return Conduct.NOT_FOLLOWED, f"automatic regulation was on at {when}"
    if when := _first(readings, _MOVED, pl.col("time_before") >= due):
        return Conduct.NOT_FOLLOWED, f"a tap was moved at {when}"
    return Conduct.FOLLOWED, "regulation was off and no tap was moved"


def _coordinated(readings: pl.DataFrame, spell: Row, side: int, reaction: timedelta) -> tuple[Conduct, str]:
    """The regulator is switched off, and taps cut the flow that worsens the voltage, within 1.07 or 0.93 pu."""
    flow, harm = "injection" if side > 0 else "absorption", pl.col("harm")
    worsening = harm.clip(0) - (side * pl.col("q_mvar_before")).clip(0)
    # A move that may have been the regulator's, or was made for an earlier instruction, counts only if it helped.
    certain = ~pl.col("automatic_before") & (pl.col("time_before") >= spell["start_time"])
    bound, manual = readings.filter("due", "within"), readings.filter(_MOVED, ~pl.col("automatic"))
    if when := _first(bound, "automatic"):
        return Conduct.NOT_FOLLOWED, f"automatic regulation was on at {when}"
    if when := _first(manual, certain, ~pl.col("was_within"), side * (pl.col("u_kv") - pl.col("u_kv_before")) > 0):
        return Conduct.NOT_FOLLOWED, f"a tap was moved at {when} with the distribution voltage already beyond its limit"
    if bound.is_empty():
        return Conduct.EXCUSED, "the distribution voltage was beyond its limit"
    moves = manual.filter("was_within", certain | (worsening < 0))
    if moves.select(worsening.sum()).item() > 0:
        return Conduct.NOT_FOLLOWED, f"its tap moves increased the {flow}"
    if not moves.filter(worsening < 0).is_empty():
        return Conduct.FOLLOWED, f"regulation was off and taps were moved against the {flow}"
    harmful = bound.filter(harm > 0)
    lasting = harmful.select((pl.col("until").clip(upper_bound=spell["end_time"]) - _TIME).sum()).item() >= reaction
    if harmful.is_empty() or not (lasting or harmful.height == bound.height):
        return Conduct.FOLLOWED, f"regulation was off and there was no lasting {flow}"
    if set(harmful["tap"]) <= {spell["lowest_tap"], spell["highest_tap"]}:
        return Conduct.EXCUSED, "it was on its last tap"
    return Conduct.NOT_FOLLOWED, f"no tap was moved against the {flow}"
