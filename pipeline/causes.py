"""Why two calculations of the same hour differ, read off their samples, details and parameters."""

from collections.abc import Sequence

import polars as pl

from pipeline.methods import method_of
from pipeline.rulebooks.rules import Rules
from pipeline.stages import SETTLING_PARAMETERS

_PROVIDER_HOUR = ["provider", "hour"]
_READING = ["p_mw", "q_mvar", "u_kv", "reading_valid", "regulating"]
_SETPOINT = ["setpoint_time", "setpoint_mode", "setpoint_value", "setpoint_basis", "setpoint_centre"]


def paired(a: pl.DataFrame, b: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Side by side, with the second's columns suffixed `_b`. `in_a` and `in_b` say which has the row."""
    common = [name for name in a.columns if name in b]
    both = a.select(*common, in_a=True).join(
        b.select(*common, in_b=True), on=key, how="full", coalesce=True, suffix="_b"
    )
    return both.with_columns(pl.col("in_a", "in_b").fill_null(False))


def differs(rows: pl.DataFrame, *names: str) -> pl.Expr:
    """In any of those columns that both sides have."""
    return pl.any_horizontal(
        False, *(pl.col(name).ne_missing(pl.col(f"{name}_b")) for name in names if f"{name}_b" in rows)
    )


def has_samples(rules: Rules | None) -> bool:
    return rules is None or bool(method_of(rules).sampled_services)


def changed_parameters(hours: pl.DataFrame, a: Rules | None, b: Rules | None) -> pl.DataFrame:
    """Adds `parameters`: the keys whose value differs for each provider and hour."""
    keys = [key for key, own in a.entries.items() if own != b.entries.get(key, own)] if a and b else []
    marks = [pl.lit(None, pl.String)]
    if a and b and keys:
        before, after = (rules.attach(hours.select(_PROVIDER_HOUR), *keys) for rules in (a, b))
        marks += [pl.when(pl.lit(before[key] != after[key])).then(pl.lit(key)) for key in keys]
    other = None
    if a and b and a.rulebook != b.rulebook and not (method_of(a) is method_of(b) and has_samples(a)):
        other = f"rulebook {a.rulebook} → {b.rulebook}"
    return hours.with_columns(parameters=pl.concat_list(marks).list.drop_nulls(), rulebook=pl.lit(other, pl.String))


def sample_signs(samples: pl.DataFrame) -> pl.DataFrame:
    """From `paired` samples: which inputs show a change in each hour."""
    both = samples.filter("in_a", "in_b")
    other_reading, reading = differs(both, "reading_time"), differs(both, "reading_time", *_READING)
    stopped = "application-stopped"
    application = pl.lit(False)
    if "disturbance_b" in both:
        application = pl.col("disturbance").eq_missing(stopped) != pl.col("disturbance_b").eq_missing(stopped)
    # A link that comes back also changes which setpoint was held, in that hour and the next.
    by_link = (
        pl.lit(False)
        if "disturbance_b" not in both
        else pl.col("disturbance", "disturbance_b").is_in(["link-lost", "regulation-off"])
    )
    by_link = pl.any_horizontal(by_link).fill_null(False) & differs(both, "disturbance", "setpoint_basis")
    signs = {
        "late_readings": other_reading | (by_link & ~reading),
        "corrected_readings": reading & ~other_reading,
        "application": application & ~reading,
        "setpoint": differs(both, *_SETPOINT) & ~by_link & ~application,
        "additional": differs(both, "additional_mvar") & ~differs(both, "direction"),
        "ratings": differs(both, "q_max_mvar", "service"),
    }
    hour = pl.col("time").dt.truncate("1h")
    return both.select("provider", hour.alias("hour"), **signs).group_by(_PROVIDER_HOUR).agg(pl.all().any())


def cause(rows: pl.DataFrame) -> pl.Expr:
    """`rows` has the samples' and details' signs, `parameters`, and `verdict`: whether the hour changed."""

    def sign(name: str) -> pl.Expr:
        return pl.col(name).fill_null(False) if name in rows else pl.lit(False)

    def parameter(*prefixes: str) -> pl.Expr:
        return pl.col("parameters").list.eval(_starts(prefixes)).list.any()

    settling = _starts(SETTLING_PARAMETERS)
    relevant = pl.concat_list(
        pl.when(sign("verdict") | sign("daily")).then(pl.col("parameters").list.filter(~settling)).otherwise([]),
        pl.when(sign("rate")).then(pl.col("parameters").list.filter(settling)).otherwise([]),
    )
    resampled = parameter("sampling.")
    causes = {
        "late readings": sign("late_readings") & ~resampled,
        "corrected readings": sign("corrected_readings"),
        "setpoint": sign("setpoint") & ~resampled & ~parameter("setpoint.hold_min", "basic_voltage."),
        "application status": sign("application"),
        "additional capacity": sign("additional"),
        "registry": sign("membership") | (sign("ratings") & ~parameter("capacity.q_max_")),
        "meter": sign("meter"),
        "price": sign("price"),
        "market": sign("market") & ~sign("verdict") & ~parameter(*SETTLING_PARAMETERS),
    }
    named = [pl.when(found).then(pl.lit(name)) for name, found in causes.items()]
    named.append(pl.when(relevant.list.len() > 0).then(pl.lit("parameter ") + relevant.list.join(" ")))
    # With the same signals and parameters, only the registry's tables can have moved a verdict.
    otherwise = (
        pl.when(sign("daily"))
        .then(pl.lit("the month's other hours"))
        .when(sign("explainable"))
        .then(pl.lit("registry"))
        .otherwise(pl.lit("unknown"))
    )
    # Under another method every figure differs, and none of them is the cause.
    return pl.coalesce("rulebook", pl.concat_str(named, separator=", ", ignore_nulls=True).replace("", None), otherwise)


def _starts(prefixes: Sequence[str]) -> pl.Expr:
    return pl.any_horizontal(pl.element().str.starts_with(prefix) for prefix in prefixes)
