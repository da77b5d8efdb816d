"""Mandatory capacity (P.O. 7.4 §6, Annex 1): a magnitude per direction, at each sample's P and U."""

from collections.abc import Callable

import polars as pl

from pipeline.capability_table import interpolate
from pipeline.exact import MILLION, divide, fraction_of, reactive_at, rescaled, wide
from pipeline.hourly_join import join_hourly
from pipeline.inputs import Inputs
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import P, U
from schemas.codes import Capability, Direction
from schemas.inputs import CAPABILITIES, OUTAGES

LEVEL_220_KV, LEVEL_400_KV = 220_000, 400_000

_CAPABILITY, _P_MAX, _NOMINAL = pl.col("capability"), pl.col("p_max_mw"), pl.col("plant_u_nominal_kv")
_POINT = "_point"


def mandatory_capacity(
    points: pl.DataFrame,
    parts: pl.DataFrame,
    inputs: Inputs,
    rules: Rules,
    curve: Callable[[Direction], pl.Expr] | None = None,
) -> pl.DataFrame:
    """Adds `mandatory_gen` and `mandatory_abs`, empty where they depend on a P or U that is not known.

    Only the provider as a whole is measured, so each part is taken to carry its share of P by Pmax, at the
    same per-unit voltage. `curve` takes the place of each part's own.
    """
    either_way = {} if curve else {"either_way": _either_way()}
    curve = curve or _by_capability
    rows = (
        points.select("provider", "time", "hour", "p_mw", "u_kv", "u_nominal_kv")
        .with_row_index(_POINT)
        .pipe(join_hourly, parts)
        .pipe(rules.attach, "capacity.", "readings.ted749", who="plant")
        .with_columns(
            idle=P <= 0,
            p_mw=rescaled(P, _P_MAX, pl.col("provider_p_max_mw")),
            u_kv=rescaled(U, _NOMINAL, pl.col("u_nominal_kv")),
        )
        .with_columns(**either_way)
        .with_columns(_once_running(pl.coalesce(f"q_{way}_mvar", curve(way))).alias(way) for way in Direction)
    )
    plants = _of_plants(rows, inputs)
    if plants[_POINT].n_unique() < plants.height:
        plants = plants.group_by(_POINT).agg(_sum(direction).alias(direction) for direction in Direction)
    unknown = pl.repeat(None, points.height, dtype=pl.Int64, eager=True)
    return points.with_columns(
        unknown.clone().scatter(plants[_POINT], plants[direction]).alias(f"mandatory_{direction}")
        for direction in Direction
    )


def _sum(column: str) -> pl.Expr:
    return pl.when(pl.col(column).null_count() == 0).then(pl.col(column).sum())


def _by_capability(direction: Direction) -> pl.Expr:
    return pl.when(_CAPABILITY == Capability.SYNCHRONOUS).then(annex_1(direction)).otherwise("either_way")


def _either_way() -> pl.Expr:
    return (
        pl.when(_CAPABILITY == Capability.TED749)
        .then(_ted749())
        .when(_CAPABILITY == Capability.RD413)
        .then(reactive_at(P, pl.col("capacity.rd413_power_factor")))
        .otherwise(0)  # §6.2: demand owes none.
    )


def _once_running(capacity: pl.Expr, prefix: str = "") -> pl.Expr:
    """Annex 1: a synchronous plant owes nothing below its technical minimum."""
    running = (pl.col(f"{prefix}capability") != Capability.SYNCHRONOUS) | (P.abs() >= pl.col(f"{prefix}p_min_mw"))
    return capacity * running.cast(pl.Int64)


def annex_1(direction: Direction) -> pl.Expr:
    """Annex 1: 0.15 Pmax each way at nominal voltage, shifting to all absorption at Ua and all generation at Ub."""
    ua = (
        pl.when(_NOMINAL == LEVEL_220_KV)
        .then(pl.col("capacity.ua_220_kv") * MILLION)
        .otherwise(pl.col("capacity.ua_pu") * _NOMINAL)
    )
    span = ua - _NOMINAL * MILLION
    excess = ((U - _NOMINAL) * MILLION).clip(-span, span)
    remaining = span - excess if direction is Direction.GENERATION else span + excess
    return divide(wide(remaining) * pl.col("capacity.synchronous_share") * _P_MAX, wide(span) * MILLION)


def _ted749() -> pl.Expr:
    """Qmax at every P; or the unconfirmed curve of Orden TED/749/2020, which asks less at low P."""
    low, knee, knee_p, full_p = (
        pl.col(f"capacity.ted749_{name}") for name in ("low_share", "knee_share", "knee_p", "full_p")
    )
    full, p = pl.col("capacity.q_max_share"), P.abs() * MILLION
    rising = divide(
        wide(knee) * _P_MAX * (full_p - knee_p) + wide(full - knee) * (p - knee_p * _P_MAX),
        (full_p - knee_p).clip(1) * MILLION,
    )
    return (
        pl.when((pl.col("readings.ted749_capacity") == "flat") | (p >= full_p * _P_MAX))
        .then(fraction_of(full, _P_MAX))
        .when(p < knee_p * _P_MAX)
        .then(fraction_of(low, _P_MAX))
        .otherwise(rising)
    )


def _of_plants(rows: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    key = [_POINT, "plant"]
    kept = ["provider", "time", "idle", "u_kv", "plant_capability", "plant_p_min_mw"]
    columns = [*key, *kept, "p_mw", *Direction]
    plants = rows.filter(~pl.col("hybrid")).select(columns)
    if plants.height < rows.height:
        hybrids = (
            rows.filter("hybrid")
            .group_by(key)
            .agg(
                pl.col(*kept, "plant_p_max_mw", "plant_q_gen_mvar", "plant_q_abs_mvar").first(),
                pl.col("capacity.hybrid_limit_share").first(),
                *(_sum(column).alias(column) for column in ("p_mw", *Direction)),
            )
            .with_columns(_hybrid(direction).alias(direction) for direction in Direction)
        )
        plants = pl.concat([plants, hybrids.select(columns)])
    return _during_outages(_from_own_tables(plants, inputs[CAPABILITIES]), inputs[OUTAGES])


def _hybrid(direction: Direction) -> pl.Expr:
    """§6.1.3: the sum of its modules, up to 30 % of the installation's Pmax."""
    limit = fraction_of(pl.col("capacity.hybrid_limit_share"), pl.col("plant_p_max_mw"))
    adapted = pl.col(f"plant_q_{direction}_mvar")
    return (
        pl.when(adapted.is_null())
        .then(pl.col(direction).clip(upper_bound=limit))
        .otherwise(_once_running(adapted, "plant_"))
    )


def _from_own_tables(plants: pl.DataFrame, tables: pl.DataFrame) -> pl.DataFrame:
    if tables.is_empty():
        return plants
    has_table = pl.col("plant").is_in(tables["provider"].implode())
    own = interpolate(plants.filter(has_table), tables).with_columns(
        _once_running(pl.col(f"{direction}_mvar"), "plant_").alias(direction) for direction in Direction
    )
    return pl.concat([plants.filter(~has_table), own.select(plants.columns)])


def _during_outages(plants: pl.DataFrame, outages: pl.DataFrame) -> pl.DataFrame:
    """§6.2: during a declared evacuation outage, no capacity is owed without production."""
    if outages.is_empty():
        return plants
    key = [_POINT, "plant"]
    idle = plants.filter("idle").select(*key, "provider", "time")
    excused = (
        pl.concat(idle.join(outages.rename({"provider": who}), on=who) for who in ("plant", "provider"))
        .filter(pl.col("time").is_between("start", "end", closed="left"))
        .select(*key, excused=True)
        .unique()
    )
    return plants.join(excused, on=key, how="left").with_columns(
        pl.when("excused").then(0).otherwise(direction).alias(direction) for direction in Direction
    )
