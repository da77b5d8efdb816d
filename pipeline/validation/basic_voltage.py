"""P.O. 7.4 §10.2: the samples of the synchronous plants' basic service."""

import polars as pl

from pipeline.capacity import LEVEL_220_KV, LEVEL_400_KV
from pipeline.findings import report
from pipeline.inputs import Inputs
from pipeline.registry import VALID_FROM, VALID_TO
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import VALID, Q, U, why_invalid
from pipeline.setpoints import IS_INSTRUCTION, IS_VALID, look_up
from pipeline.validation.terms import NARROW, along, direction_of
from schemas.codes import Basis, Finding, Mode, Outcome, Reason, Service
from schemas.inputs import LABELS, MASTERS, SETPOINTS

DIRECTION, MANDATORY = pl.col("direction"), pl.col("mandatory_mvar")
DELIVERED = along(DIRECTION, Q, -Q)


def at_level(prefix: str) -> pl.Expr:
    """Of the two parameters `PREFIX_400_kv` and `PREFIX_220_kv`, the one for the row's network."""
    nominal = pl.col("u_nominal_kv")
    return (
        pl.when(nominal == LEVEL_400_KV).then(f"{prefix}_400_kv").when(nominal == LEVEL_220_KV).then(f"{prefix}_220_kv")
    )


def judge(samples: pl.DataFrame, inputs: Inputs, rules: Rules) -> pl.DataFrame:
    sent = inputs.only([SETPOINTS]).about(samples["provider"].unique())[SETPOINTS]
    samples = look_up(samples, sent, inputs[MASTERS], instruction=IS_INSTRUCTION)
    # §6.1.2: an emergency instruction replaces Uc until an OFF row. A setpoint of an earlier service is not one.
    former = (pl.col("instruction_time") < pl.col("left_setpoints")).fill_null(False)
    instructed = pl.col("instruction_mode").eq_missing(Mode.U) & ~former
    default_uc = pl.coalesce("uc_kv", at_level("basic_voltage.uc"))
    error = pl.col("setpoint_value") - U
    out_of_range = VALID & (error.abs() >= pl.coalesce("uc_tolerance_kv", at_level("basic_voltage.tolerance")))
    least = MANDATORY - NARROW
    return (
        rules.attach(samples, "basic_voltage.uc", "basic_voltage.tolerance")
        .with_columns(
            **{f"setpoint_{name}": pl.when(instructed).then(f"instruction_{name}") for name in ("time", *LABELS)},
            setpoint_mode=pl.lit(Mode.U),
            setpoint_value=pl.when(instructed).then("instruction_value").otherwise(default_uc),
            setpoint_basis=pl.when(instructed).then(pl.lit(Basis.INSTRUCTION)).otherwise(pl.lit(Basis.DEFAULT)),
            disturbance=None,
        )
        .with_columns(direction=pl.when(out_of_range).then(direction_of(error)))
        .with_columns(mandatory_mvar=along(DIRECTION, "mandatory_gen", "mandatory_abs"))
        .with_columns(
            outcome=_by_case(least, Outcome.INVALID, Outcome.COMPLIES, Outcome.SATURATED, Outcome.FAILS),
            reason=_by_case(
                least, why_invalid(), Reason.VOLTAGE_IN_RANGE, Reason.AT_CAPACITY, Reason.SHORT_OF_CAPACITY
            ),
            pen_mandatory_mvar=pl.when(DELIVERED < least).then(MANDATORY - DELIVERED).otherwise(0),
            band_low_mvar=along(DIRECTION, least, pl.lit(None)),
            band_high_mvar=along(DIRECTION, pl.lit(None), -least),
        )
    )


def unjudged_instructions(setpoints: pl.DataFrame, registry: pl.DataFrame) -> pl.DataFrame:
    """§6.1.2 lets the operator instruct a reactive power, but §10.2 validates only the voltage."""
    basic = registry.filter(pl.col("service") == Service.BASIC_VOLTAGE).select("provider", "valid_from", "valid_to")
    others = setpoints.filter(IS_VALID & ~IS_INSTRUCTION).join(basic, on="provider")
    return report(
        others.filter(pl.col("time").is_between(VALID_FROM, VALID_TO, closed="left")),
        Finding.INSTRUCTION_NOT_JUDGED,
        pl.format("a mode {} instruction; §10.2 judges the voltage all the same", "mode"),
        time="time",
    )


def _by_case(least: pl.Expr, invalid: pl.Expr | str, in_range: str, enough: str, short: str) -> pl.Expr:
    return (
        pl.when(~VALID)
        .then(pl.lit(invalid) if isinstance(invalid, str) else invalid)
        .when(DIRECTION.is_null())
        .then(pl.lit(in_range))
        .when(DELIVERED >= least)
        .then(pl.lit(enough))
        .otherwise(pl.lit(short))
    )
