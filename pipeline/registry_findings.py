"""P.O. 7.4 §6.1.1.b and §6.2: who may be in which service. These are findings, and change no verdict."""

import polars as pl

from pipeline.exact import shown
from pipeline.findings import gather, report
from pipeline.inputs import Inputs
from pipeline.keys import Keys
from pipeline.period import Period, local, stamped
from pipeline.registry import INSTALLED, VALID_FROM, VALID_TO, always_registered, known_names
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import instant_of
from schemas.codes import SETPOINT_SERVICES, Finding, Service
from schemas.inputs import ADDITIONAL, METERS, POWER_FACTOR_RANGES, PROVIDERS, SIGNAL_TABLES

_SERVICE = pl.col("service")


def check_registry(registry: pl.DataFrame, rules: Rules, period: Period) -> pl.DataFrame:
    rows = registry.with_columns(valid_from=VALID_FROM, valid_to=VALID_TO).sort("provider", "valid_from")
    current = _overlapping(rows, rules, period)
    return gather(_below_threshold(current), _pending_adaptation(current), _short_stays(rows, rules, period))


def _overlapping(rows: pl.DataFrame, rules: Rules, period: Period) -> pl.DataFrame:
    rows = rows.filter(pl.col("valid_from") < period.end, pl.col("valid_to") > period.start)
    return rules.attach(rows.with_columns(hour=pl.col("valid_from").clip(period.start)), "registry.")


def _below_threshold(rows: pl.DataFrame) -> pl.DataFrame:
    """§6.2.2 lets a small plant join a node that has a plant above the threshold."""
    threshold = (
        pl.when(_SERVICE == Service.REALTIME)
        .then("registry.realtime_min_mw")
        .when(_SERVICE == Service.FIXED_SETPOINT)
        .then("registry.fixed_setpoint_min_mw")
    )
    largest = pl.when(pl.col("pps").is_null()).then(INSTALLED).otherwise(INSTALLED.max().over("pps"))
    evidence = pl.format("{} MW installed; {} needs {} MW", shown(INSTALLED), _SERVICE, shown(threshold))
    return report(rows.filter(largest < threshold), Finding.BELOW_THRESHOLD, evidence)


def _pending_adaptation(rows: pl.DataFrame) -> pl.DataFrame:
    """Annex 1: while its request is pending, a plant cannot take part in the voluntary service."""
    barred = rows.filter(pl.col("adaptation_requested").is_not_null(), _SERVICE.is_in(SETPOINT_SERVICES))
    evidence = pl.format("in {} with a request for adapted capacities pending; nothing is waived", _SERVICE)
    return report(barred, Finding.PENDING_ADAPTATION, evidence)


def _short_stays(rows: pl.DataFrame, rules: Rules, period: Period) -> pl.DataFrame:
    """§6.2: at least a month in a service, once in it, before changing to another."""
    stays = (
        rows.with_columns(stay=_SERVICE.rle_id().over("provider"))
        .group_by("provider", "stay", "service", maintain_order=True)
        .agg(pl.col("valid_from").min(), pl.col("valid_to").max())
        .with_columns(next_service=_SERVICE.shift(-1).over("provider"))
        .filter(pl.col("next_service").is_not_null(), period.holds("valid_to"))
    )
    stays = rules.attach(stays, "registry.min_stay_months", time="valid_from")
    earliest_change = local(pl.col("valid_from")).dt.offset_by(pl.format("{}mo", "registry.min_stay_months"))
    evidence = pl.format("in {} only since {}, then {}", _SERVICE, stamped(pl.col("valid_from")), "next_service")
    short = stays.filter(local(pl.col("valid_to")) < earliest_change)
    return report(short, Finding.SHORT_STAY, evidence, time="valid_to")


def unregistered(inputs: Inputs, rules: Rules) -> pl.DataFrame:
    """A finding for each hour in which a provider has data and no registry row."""
    names = known_names(inputs[PROVIDERS])
    time, always = pl.col("time"), always_registered(inputs[PROVIDERS])
    # The minutes just before a provider joins hold its first sample.
    seen = pl.concat(
        [
            inputs[table]
            .select("provider", "time")[Keys(inputs[table]).named(always, invert=True)]
            .select(
                pl.col("provider").cast(pl.String),
                hour=time.dt.truncate("1h"),
                sampled=instant_of(time, rules.step).dt.truncate("1h"),
            )
            .unique()
            for table in SIGNAL_TABLES
        ]
        + [
            inputs[table].filter(~pl.col("provider").is_in(always.implode())).select("provider", "hour", sampled="hour")
            for table in (METERS, ADDITIONAL, POWER_FACTOR_RANGES)
        ]
    ).unique()
    covered = seen.join(names, on="provider").filter(
        pl.col("sampled") >= pl.col("valid_from"), pl.col("hour") < pl.col("valid_to")
    )
    strays = seen.join(covered, on=seen.columns, how="anti").unique(["provider", "hour"])
    return report(strays, Finding.UNREGISTERED_PROVIDER, "has data but no row in providers, so it is not settled")
