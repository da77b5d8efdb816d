"""P.O. 7.4 §7.7, §7.9 and §7.10: from a programming unit's assignment to its plants, minute by minute."""

from dataclasses import dataclass

import polars as pl

from pipeline import registry
from pipeline.additional import PLANT_HOUR, by_direction, lasting
from pipeline.exact import apportion, shown
from pipeline.findings import gather, report
from pipeline.inputs import Inputs
from pipeline.period import HOUR, Period
from pipeline.rulebooks.rules import Rules
from schemas.codes import Finding, Service
from schemas.inputs import ADDITIONAL, PROVIDERS
from schemas.markets import (
    ASSIGNMENTS,
    BREAKDOWN_SHARES,
    BREAKDOWNS,
    COMMITMENTS,
    DAILY,
    DEASSIGNMENTS,
    MARKET,
    PROGRAMMES,
)

UNIT_MARKET = [*MARKET, "unit"]
MINUTES = 60
_POINT = [*UNIT_MARKET, "time"]
_TIME, _MVAR, _GIVEN = pl.col("time"), pl.col("mvar"), pl.col("given")
_GROSS, _NET = pl.col("gross"), pl.col("net")
# Sandbox §2.6 asks for a breakdown only of a unit with several plants.
_COUNTS_AS_UNMET = (pl.col("breakdown.when_wrong") == "unmet") & pl.col("several")


@dataclass(frozen=True)
class Breakdown:
    # A row for each change within a unit's market and hour: `minutes`, `gross`, `net`, and whether it is `unmet`.
    units: pl.DataFrame
    # Each plant's `mvar` from each `time` on, with its unit's market.
    plants: pl.DataFrame
    findings: pl.DataFrame


def break_down(inputs: Inputs, rules: Rules, period: Period) -> Breakdown:
    blocks = inputs[ASSIGNMENTS].with_columns(time=pl.col("hour") + pl.duration(minutes="minute"))
    removals, updates = (_in_hours(inputs[table]) for table in (DEASSIGNMENTS, BREAKDOWNS))
    markets = blocks.select(UNIT_MARKET).unique()
    plants = _plants(markets, inputs, period)
    points = pl.concat(
        rows.select(_POINT)
        for rows in (
            markets.with_columns(time="hour"),
            blocks,
            removals.join(markets, on=UNIT_MARKET, how="semi"),
            updates.join(plants, on=PLANT_HOUR),
        )
    ).unique()
    units = rules.attach(_levels(points, blocks, removals), "breakdown.", who="unit")
    rows = _checked(_as_given(units.join(plants, on=UNIT_MARKET), inputs, updates, removals))
    wrong = rows.filter("wrong").unique(_POINT)
    unmet = wrong.filter(_COUNTS_AS_UNMET).select(*_POINT, unmet=True)
    return Breakdown(
        units.join(unmet, on=_POINT, how="left").with_columns(pl.col("unmet").fill_null(False)),
        _ramped(_shared_out(rows), inputs),
        _findings(wrong, markets.join(plants, on=UNIT_MARKET, how="anti"), units),
    )


def _in_hours(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(hour=_TIME.dt.truncate(HOUR))


def _plants(markets: pl.DataFrame, inputs: Inputs, period: Period) -> pl.DataFrame:
    """§7: the unit's plants in the zone that follow real-time setpoints. One with no zone is in the unit's first."""
    plants = registry.plants(inputs, period).with_columns(several=pl.len().over("hour", "unit") > 1)
    able = plants.filter(service=Service.REALTIME.value)
    return (
        markets.with_columns(first=pl.col("zone").min().over("hour", "unit", "direction"))
        .join(
            able.select("hour", "unit", "p_max_mw", "several", provider="plant", own_zone="zone"), on=["hour", "unit"]
        )
        .filter(pl.coalesce("own_zone", "first") == pl.col("zone"))
        .drop("first", "own_zone")
    )


def _levels(points: pl.DataFrame, blocks: pl.DataFrame, removals: pl.DataFrame) -> pl.DataFrame:
    def so_far(rows: pl.DataFrame, **sums: pl.Expr) -> pl.DataFrame:
        reached = points.join(rows, on=UNIT_MARKET, suffix="_from").filter(pl.col("time_from") <= _TIME)
        return reached.group_by(_POINT).agg(**sums)

    realtime = _MVAR.filter(pl.col("session") != DAILY).sum()
    levels = (
        points.join(so_far(blocks, gross=_MVAR.sum(), realtime=realtime), on=_POINT, how="left")
        .join(so_far(removals, removed=_MVAR.sum()), on=_POINT, how="left")
        .with_columns(pl.col("gross", "realtime", "removed").fill_null(0))
        .with_columns(net=(_GROSS - pl.col("removed")).clip(0), whole=_GROSS.max().over(UNIT_MARKET))
    )
    return lasting(levels, UNIT_MARKET)


def _as_given(rows: pl.DataFrame, inputs: Inputs, updates: pl.DataFrame, removals: pl.DataFrame) -> pl.DataFrame:
    """Adds what the participant gave each plant, what was taken from that plant, and its weight by default."""
    key = [*PLANT_HOUR, "time"]
    updated = (
        rows.select(key)
        .join(updates, on=PLANT_HOUR, suffix="_from")
        .filter(pl.col("time_from") <= _TIME)
        .group_by(key)
        .agg(updated=_MVAR.sort_by("time_from").last())
    )
    taken = (
        rows.select(key)
        .join(removals.rename({"plant": "provider"}), on=PLANT_HOUR, suffix="_from")
        .filter(pl.col("time_from") <= _TIME)
        .group_by(key)
        .agg(taken=_MVAR.sum())
    )
    return (
        rows.join(updated, on=key, how="left")
        .join(taken, on=key, how="left")
        .join(by_direction(inputs[ADDITIONAL]).filter(_MVAR > 0), on=PLANT_HOUR, how="left")
        .join(inputs[BREAKDOWN_SHARES].rename({"share": "informed"}), on="provider", how="left")
        .join(inputs[PROGRAMMES], on=["provider", "hour"], how="left")
        .with_columns(given=pl.coalesce("updated", "mvar"), by_default=_default_weight())
    )


def _default_weight() -> pl.Expr:
    """§7.7: by the criterion that the participant informed; or among the plants with a programme above zero."""
    informed, running = pl.col("informed").fill_null(0), pl.col("p_mw").fill_null(0) > 0
    return (
        pl.when(informed.sum().over(_POINT) > 0)
        .then(informed)
        .otherwise(pl.col("p_max_mw") * (running | ~running.any().over(_POINT)))
    )


def _checked(rows: pl.DataFrame) -> pl.DataFrame:
    """§7.7: a breakdown is wrong if it is off the assignment by more than Annex 3's tolerance.

    One that adds up to the assignment before a de-assignment, or after the hour's last session, is scaled.
    """
    total = pl.col("given_sum")

    def fits(level: str) -> pl.Expr:
        return pl.col("any_given") & ((total - pl.col(level)).abs() <= pl.col("breakdown.tolerance_mvar"))

    return (
        rows.with_columns(given_sum=_GIVEN.sum().over(_POINT), any_given=_GIVEN.is_not_null().any().over(_POINT))
        .with_columns(as_given=fits("net"), scaled=(fits("gross") | fits("whole")) & (total > 0))
        .with_columns(wrong=pl.col("any_given") & ~pl.col("as_given") & ~pl.col("scaled") & (_NET > 0))
    )


def _shared_out(rows: pl.DataFrame) -> pl.DataFrame:
    """§7.9: a de-assignment comes off the plant that it names, and otherwise off all in proportion."""
    rows = rows.with_columns(weight=pl.when("scaled").then(_GIVEN.fill_null(0)).otherwise("by_default"))
    left = (pl.col("share") - pl.col("taken").fill_null(0)).clip(0)
    rows = apportion(rows, "gross", "weight", _POINT, "provider").with_columns(
        weight=pl.when(left.sum().over(_POINT) > 0).then(left).otherwise("weight")
    )
    return apportion(rows, "net", "weight", _POINT, "provider").with_columns(
        mvar=pl.when("as_given")
        .then(_GIVEN.fill_null(0))
        .when(pl.col("wrong") & _COUNTS_AS_UNMET)
        .then(0)
        .otherwise("share")
    )


def _ramped(rows: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """§7.10: from one hour to the next, a plant's capacity from the daily session rises by a step a minute."""
    ends = rows.group_by(PLANT_HOUR).agg(_MVAR.sort_by("time").last())
    plain = by_direction(inputs[ADDITIONAL]).join(ends, on=PLANT_HOUR, how="anti")
    before = pl.concat([ends, plain]).select("provider", "direction", hour=pl.col("hour") + HOUR, before="mvar")
    step, free = pl.col("breakdown.ramp_mvar_min"), pl.col("before").fill_null(0) + pl.col("realtime")
    first, reached = _TIME.dt.minute().cast(pl.Int64), (_MVAR - free - 1).clip(0) // step
    last = pl.min_horizontal(pl.max_horizontal(reached, first), first + pl.col("minutes") - 1)
    return (
        rows.join(before, on=PLANT_HOUR, how="left")
        .with_columns(minute=pl.int_ranges(first, last + 1))
        .explode("minute")
        .select(
            *UNIT_MARKET,
            "provider",
            time=pl.col("hour") + pl.duration(minutes="minute"),
            mvar=pl.min_horizontal(_MVAR, free + step * (pl.col("minute") + 1)),
        )
        .sort("time")
        .filter(_MVAR.ne_missing(_MVAR.shift().over(PLANT_HOUR)))
    )


def _findings(wrong: pl.DataFrame, without_plants: pl.DataFrame, units: pl.DataFrame) -> pl.DataFrame:
    outcome = pl.when(_COUNTS_AS_UNMET).then(pl.lit("all of it counts as unmet"))
    sums = (
        shown(pl.col("given_sum")),
        "direction",
        "zone",
        shown(_NET),
        outcome.otherwise(pl.lit("the default applies")),
    )
    surplus = (shown(pl.col("removed")), "direction", "zone", shown(_GROSS))
    return gather(
        report(
            wrong,
            Finding.WRONG_BREAKDOWN,
            pl.format("its plants were given {} Mvar of {} in {}, and it has {}: {}", *sums),
            time="time",
            who="unit",
        ),
        report(
            without_plants,
            Finding.NOT_BROKEN_DOWN,
            pl.format("it has an assignment in {}, and no realtime plant there to validate it on", "zone"),
            who="unit",
        ),
        report(
            units.filter(pl.col("removed") > _GROSS),
            Finding.NOT_ASSIGNED,
            pl.format("{} Mvar of {} in {} are de-assigned, and it had only {}", *surplus),
            time="time",
            who="unit",
        ),
    )


def stray_rows(inputs: Inputs) -> pl.DataFrame:
    """The rows about an assignment that there is not."""
    assigned, units = inputs[ASSIGNMENTS], inputs[PROVIDERS].select("provider", "unit").unique()
    covered = assigned.join(units, on="unit")
    strays = (
        (BREAKDOWNS, _in_hours(inputs[BREAKDOWNS]).join(covered, on=PLANT_HOUR, how="anti"), "provider"),
        (DEASSIGNMENTS, _in_hours(inputs[DEASSIGNMENTS]).join(assigned, on=UNIT_MARKET, how="anti"), "unit"),
        (COMMITMENTS, inputs[COMMITMENTS].join(assigned, on=["hour", "unit", "session"], how="anti"), "unit"),
    )
    return gather(
        *(
            report(rows, Finding.NOT_ASSIGNED, f"it has a row in {table.name} and none in assignments", who=who)
            for table, rows, who in strays
        )
    )
