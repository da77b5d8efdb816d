"""Who is validated in each hour, and what each one is made of.

A *plant* is a row of `providers`. A *provider* is what gets validated: a plant on its own, or a joint node
(PPS, P.O. 7.4 §6.2.2) of several. A *part* is a plant, or one module of a hybrid plant (§6.1.3).
"""

from collections.abc import Iterable

import polars as pl

from pipeline.inputs import Inputs
from pipeline.period import ALWAYS, EARLIEST, LATEST, Period
from schemas.codes import SETPOINT_SERVICES
from schemas.inputs import MODULES, PROVIDERS
from schemas.outputs import REGISTRY

VALID_FROM = pl.col("valid_from").fill_null(EARLIEST)
VALID_TO = pl.col("valid_to").fill_null(LATEST)
INSTALLED = pl.coalesce("installed_mw", "p_max_mw")
_EQUIPMENT = ["capability", "p_max_mw", "p_min_mw", "q_gen_mvar", "q_abs_mvar"]


def rows_in_force(providers: pl.DataFrame, hours: pl.DataFrame) -> pl.DataFrame:
    """The registry at each of the hours. `describes_node` marks a row that stands for a joint node itself."""
    return (
        providers.select(PROVIDERS.names)
        .join(hours, how="cross")
        .filter(pl.col("hour").is_between(VALID_FROM, VALID_TO, closed="left"))
        .with_columns(plant="provider", provider=pl.coalesce("pps", "provider"), installed_mw=INSTALLED)
        .with_columns(joint=pl.col("pps").is_not_null().sum().over("provider", "hour") > 0)
        .with_columns(describes_node=pl.col("joint") & pl.col("pps").is_null())
    )


def plants(inputs: Inputs, period: Period) -> pl.DataFrame:
    return rows_in_force(inputs[PROVIDERS], period.hours()).filter(~pl.col("describes_node"))


def each_on_its_own(inputs: Inputs) -> Inputs:
    """The registry as if there were no joint nodes."""
    rows = inputs[PROVIDERS]
    node = pl.col("provider").is_in(rows["pps"].drop_nulls().implode()) & pl.col("pps").is_null()
    return inputs | Inputs({PROVIDERS.name: rows.filter(~node).with_columns(pps=pl.lit(None, pl.String))})


def providers(inputs: Inputs, period: Period) -> pl.DataFrame:
    """A row for each provider and hour. A node takes its voltage from its own row, if it has one."""
    rows = rows_in_force(inputs[PROVIDERS], period.hours())
    return (
        pl.concat(
            [
                rows.filter(~pl.col("joint")),
                rows.filter("joint").sort("describes_node", "plant", descending=[True, False]),
            ]
        )
        .unique(["provider", "hour"], keep="first", maintain_order=True)
        .select(
            "provider",
            "hour",
            "service",
            "capability",
            "u_nominal_kv",
            "uc_kv",
            "uc_tolerance_kv",
            "at_connection_point",
        )
    )


def last_on_setpoints(registry: pl.DataFrame, hours: pl.DataFrame) -> pl.DataFrame:
    """Adds `left_setpoints`: when each provider last left a setpoint service, if it has by that hour."""
    left = (
        registry.filter(pl.col("service").is_in(SETPOINT_SERVICES))
        .select("provider", left_setpoints="valid_to")
        .drop_nulls()
    )
    return hours.sort("hour").join_asof(
        left.sort("left_setpoints"), left_on="hour", right_on="left_setpoints", by="provider", check_sortedness=False
    )


def parts(inputs: Inputs, period: Period) -> pl.DataFrame:
    """A row for each part and hour. The plant's own ratings are kept as `plant_*`."""
    whole = plants(inputs, period).select(
        "provider",
        "plant",
        "hour",
        *(pl.col(name).alias(f"plant_{name}") for name in (*_EQUIPMENT, "u_nominal_kv")),
    )
    modules = inputs[MODULES].select("module", *_EQUIPMENT, plant="provider")
    hybrid = pl.col("module").is_not_null()
    return (
        whole.join(modules, on="plant", how="left")
        .with_columns(pl.when(hybrid).then(name).otherwise(f"plant_{name}").alias(name) for name in _EQUIPMENT)
        .with_columns(hybrid=hybrid, provider_p_max_mw=pl.col("p_max_mw").sum().over("provider", "hour"))
    )


def with_partners(registry: pl.DataFrame, names: Iterable[str]) -> set[str]:
    """The names, every joint node that they are or belong to, and all those nodes' members."""
    group = set(names)
    memberships = registry.select("provider", "pps").drop_nulls().rows()
    while linked := {name for pair in memberships if group & set(pair) for name in pair} - group:
        group |= linked
    return group


def known_names(registry: pl.DataFrame) -> pl.DataFrame:
    """Every plant and joint node, with the span of each of its rows."""
    return pl.concat(
        registry.select(provider=name, valid_from=VALID_FROM, valid_to=VALID_TO).drop_nulls()
        for name in ("provider", "pps")
    )


def always_registered(registry: pl.DataFrame) -> pl.Series:
    return known_names(registry).filter(valid_from=EARLIEST, valid_to=LATEST)["provider"]


def described(registry: pl.DataFrame, period: Period = ALWAYS) -> pl.DataFrame:
    """The rows that touch a period, as results carry them."""
    rows = registry.with_columns(installed_mw=INSTALLED, valid_from=VALID_FROM, valid_to=VALID_TO)
    return REGISTRY.conform(rows.filter(pl.col("valid_from") < period.end, pl.col("valid_to") > period.start))
