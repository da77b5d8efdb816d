"""P.O. 7.4 Annex 2: what holds for a provider throughout an hour."""

import polars as pl

from pipeline import registry
from pipeline.exact import fraction_of
from pipeline.inputs import Inputs
from pipeline.period import Period
from pipeline.rulebooks.rules import Rules
from schemas.codes import SAMPLED_SERVICES, Capability, Direction
from schemas.inputs import PROVIDERS

Q_MAX, NARROW, WIDE = pl.col("q_max_mvar"), pl.col("narrow"), pl.col("wide")
_PROVIDER_HOUR = ["provider", "hour"]


def hourly_terms(inputs: Inputs, parts: pl.DataFrame, rules: Rules, period: Period) -> pl.DataFrame:
    """Qmax and the tolerances of each provider that is sampled."""
    of_6_1_1 = pl.col("capability").is_in([Capability.TED749.value, Capability.RD413.value])
    installation = pl.col("plant_p_max_mw") * pl.struct("plant", "hour").is_first_distinct()
    ratings = (
        parts.with_columns(plant_p_max_mw=installation, of_6_1_1=of_6_1_1)
        .group_by(_PROVIDER_HOUR)
        .agg(pl.col("p_max_mw", "plant_p_max_mw").sum(), pl.col("of_6_1_1").all())
    )
    p_max = pl.when(pl.col("capacity.q_max_of_hybrid") == "modules").then("p_max_mw").otherwise("plant_p_max_mw")
    terms = (
        registry.last_on_setpoints(inputs[PROVIDERS], registry.providers(inputs, period))
        .filter(pl.col("service").is_in(SAMPLED_SERVICES))
        .join(ratings, on=_PROVIDER_HOUR)
    )
    return (
        rules.attach(terms, "capacity.q_max_", "tolerance.")
        .with_columns(q_max_mvar=fraction_of(pl.col("capacity.q_max_share"), p_max))
        .select(
            *_PROVIDER_HOUR,
            *("service", "u_nominal_kv", "uc_kv", "uc_tolerance_kv", "left_setpoints", "q_max_mvar"),
            narrow=_tolerance("narrow"),
            wide=pl.when("tolerance.use_wide").then(_tolerance("wide")).otherwise(_tolerance("narrow")),
            small_requirement=fraction_of(pl.col("tolerance.small_requirement_share"), Q_MAX),
            has_idle_band=pl.col("of_6_1_1") & pl.col("tolerance.use_idle_band"),
        )
    )


def _tolerance(name: str) -> pl.Expr:
    share = fraction_of(pl.col(f"tolerance.{name}_share"), Q_MAX)
    return share.clip(pl.col(f"tolerance.{name}_min_mvar"), pl.col(f"tolerance.{name}_max_mvar"))


def along(direction: pl.Expr, generation: pl.Expr | str, absorption: pl.Expr | str) -> pl.Expr:
    """Of two values, the one for a direction."""
    return (
        pl.when(direction == Direction.GENERATION)
        .then(generation)
        .when(direction == Direction.ABSORPTION)
        .then(absorption)
    )


def direction_of(signed: pl.Expr) -> pl.Expr:
    return pl.when(signed > 0).then(pl.lit(Direction.GENERATION)).when(signed < 0).then(pl.lit(Direction.ABSORPTION))
