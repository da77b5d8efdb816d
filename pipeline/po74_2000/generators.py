"""§10.1 and Annex 5 §1: generators' samples and hours."""

import polars as pl

from pipeline.exact import divide
from pipeline.figures import listed
from pipeline.inputs import Inputs
from pipeline.methods.base import Verdicts
from pipeline.period import Period
from pipeline.po74_2000 import energies, estimator
from pipeline.po74_2000.capacity import capacities
from pipeline.po74_2000.estimator import mean
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import VALID, P, Q, U, why_invalid
from pipeline.setpoints import in_force
from pipeline.validation.hours import concluded, totals
from pipeline.validation.terms import along, direction_of
from schemas.codes import JUDGED_OUTCOMES, Basis, Capability, Direction, Mode, Outcome, Reason
from schemas.other_rulebooks import COMPENSATORS

_PROVIDER_HOUR = ["provider", "hour"]
_DIRECTION, _SETPOINT, _BAND = pl.col("direction"), pl.col("setpoint_value"), pl.col("generators.band_kv")
_DELIVERED, _TOTAL = along(_DIRECTION, Q, -Q), along(_DIRECTION, "total_gen", "total_abs")
_LETTER = {Direction.GENERATION: "g", Direction.ABSORPTION: "a"}
_OUTCOMES = {
    **dict.fromkeys([Reason.NOT_A_PROVIDER, Reason.BELOW_FLOOR, Reason.NO_VOLTAGE_SETPOINT], Outcome.EXCLUDED),
    Reason.VOLTAGE_IN_RANGE: Outcome.COMPLIES,
    Reason.AT_CAPACITY: Outcome.SATURATED,
    Reason.SHORT_OF_CAPACITY: Outcome.FAILS,
}
FIGURES = {
    "cqg_mvar": "CQG, the additional generation capacity at the hour's mean P and U (formula 1)",
    "cqa_mvar": "CQA, the same for absorption (formula 2)",
    "coqg_mvarh": "COQG, the mean mandatory capacity at the band's lower edge. An S1 hour earns QG − COQG (4 and 5)",
    "coqa_mvarh": "COQA, the same at its upper edge. An S1 hour earns QA − COQA (8 and 9)",
    "ctqg_mvarh": "CTQG, the total capacity over the hour. An hour that fails generating owes CTQG − QG (3 and 6)",
    "ctqa_mvarh": "CTQA, the same for absorption: CTQA − QA (7 and 10)",
}


def judge_samples(
    points: pl.DataFrame, plants: pl.DataFrame, inputs: Inputs, rules: Rules, period: Period
) -> pl.DataFrame:
    """Each plant on its own readings. One in a node follows the node's setpoint unless it has its own."""
    terms = plants.select(
        *("hour", "service", "capability", "p_max_mw", "p_min_mw", "u_nominal_kv", "uc_kv"),
        provider="plant",
        node="provider",
    ).join(inputs[COMPENSATORS].select(*_PROVIDER_HOUR, compensator=True), on=_PROVIDER_HOUR, how="left")
    samples = rules.attach(_with_setpoints(points, terms), "generators.").with_columns(
        pl.col("compensator").fill_null(False)
    )
    samples = samples.with_columns(coupled=_coupled()).with_columns(why_excluded=_why_no_provider())
    trusted = samples.with_columns(pl.when(VALID).then(pl.col("p_mw", "u_kv")))
    edges = (
        capacities(trusted.with_columns(u_kv=_SETPOINT + side * _BAND), inputs, rules, period)[
            f"mandatory_{way}"
        ].alias(f"edge_{way}")
        for way, side in ((Direction.GENERATION, -1), (Direction.ABSORPTION, 1))
    )
    error = _SETPOINT - U
    return (
        samples.hstack([*capacities(trusted, inputs, rules, period), *edges])
        .with_columns(
            working=VALID & pl.col("why_excluded").is_null(),
            direction=pl.when(VALID & pl.col("why_excluded").is_null() & (error.abs() > _BAND)).then(
                direction_of(error)
            ),
        )
        .with_columns(mandatory_mvar=along(_DIRECTION, "mandatory_gen", "mandatory_abs"), reason=_reason())
        .with_columns(
            outcome=pl.col("reason").replace_strict(_OUTCOMES, default=Outcome.INVALID, return_dtype=pl.String),
            additional_mvar=_TOTAL - pl.col("mandatory_mvar"),
            band_low_mvar=along(_DIRECTION, _TOTAL, pl.lit(None)),
            band_high_mvar=along(_DIRECTION, pl.lit(None), -_TOTAL),
        )
    )


def _with_setpoints(points: pl.DataFrame, terms: pl.DataFrame) -> pl.DataFrame:
    """§9: the last valid voltage setpoint. Without any, the plant's `uc_kv`."""
    followed = in_force(points.with_columns(u_nominal_kv=0), holds=pl.lit(False)).drop("u_nominal_kv")
    fields = [name for name in followed.columns if name.startswith("setpoint_")]
    of_nodes = followed.select(
        "time", pl.col(fields).name.prefix("node_"), node="provider", node_excluded="why_excluded"
    )
    unsent = pl.col("why_excluded").eq_missing(Reason.NO_SETPOINT)
    rows = (
        followed.join(terms, on=_PROVIDER_HOUR)
        .join(of_nodes, on=["node", "time"], how="left")
        .with_columns(pl.when(unsent).then(f"node_{name}").otherwise(name).alias(name) for name in fields)
    )
    standing = unsent & (pl.col("node_excluded") == Reason.NO_SETPOINT) & pl.col("uc_kv").is_not_null()
    return rows.with_columns(
        setpoint_mode=pl.when(standing).then(pl.lit(Mode.U)).otherwise("setpoint_mode"),
        setpoint_value=pl.when(standing).then("uc_kv").otherwise(_SETPOINT),
        setpoint_basis=pl.when(standing).then(pl.lit(Basis.DEFAULT)).otherwise("setpoint_basis"),
    ).with_columns(pl.when(pl.col("setpoint_mode") == Mode.U).then(pl.col(fields)))


def _coupled() -> pl.Expr:
    """Generating, pumping or compensating. Silence does not show that a plant had stopped."""
    pumping = (pl.col("p_min_mw") > 0) & (-P >= pl.col("p_min_mw"))
    return ~VALID | (P > 0) | pumping.fill_null(False) | pl.col("compensator")


def _why_no_provider() -> pl.Expr:
    """§4.a and §10.1, as corrected: 30 MW registered, alone or with the node's other small groups that are coupled."""
    power, floor = pl.col("p_max_mw"), pl.col("generators.floor_mw")
    special = pl.col("capability") == Capability.RD413
    small = power * (pl.col("coupled") & (power < floor) & ~special)
    registered = pl.when(power >= floor).then(power).otherwise(small.sum().over("node", "time"))
    return (
        pl.when(special)
        .then(pl.lit(Reason.NOT_A_PROVIDER))
        .when(~pl.col("coupled") | (registered < floor))
        .then(pl.lit(Reason.BELOW_FLOOR))
    )


def _reason() -> pl.Expr:
    """§10.1: the voltage is within the band, or the group has reached its limit in the right direction."""
    return pl.coalesce(
        "why_excluded",
        pl.when(_SETPOINT.is_null()).then(pl.lit(Reason.NO_VOLTAGE_SETPOINT)),
        why_invalid(),
        pl.when(_DIRECTION.is_null()).then(pl.lit(Reason.VOLTAGE_IN_RANGE)),
        pl.when(_DELIVERED >= _TOTAL).then(pl.lit(Reason.AT_CAPACITY)),
        pl.lit(Reason.SHORT_OF_CAPACITY),
    )


def judge_hours(samples: pl.DataFrame, inputs: Inputs, rules: Rules, period: Period) -> Verdicts:
    working, failed = pl.col("working"), pl.col("outcome") == Outcome.FAILS
    judged = pl.col("outcome").is_in(JUDGED_OUTCOMES)
    means = {"mean_p": mean(P.filter(working)), "mean_u": mean(U.filter(working))}
    for way, letter in _LETTER.items():
        # A stopped group has no capacity, so one that ran for part of the hour answers for that part.
        edge, towards = pl.col(f"edge_{way}") * pl.col("coupled"), Q >= 0 if way is Direction.GENERATION else Q <= 0
        mandatory = pl.coalesce(mean(edge.filter(VALID & towards)), mean(edge.filter(VALID)))
        means |= {
            f"coq{letter}_mvarh": pl.when(judged.any()).then(mandatory),
            f"ctq{letter}_mvarh": pl.when(judged.any()).then(pl.col(f"total_{way}").filter(judged).sum()),
            f"owed_{way}": pl.col(f"mandatory_{way}").filter(judged).sum(),
            f"failed_{way}": (failed & (_DIRECTION == way)).any(),
        }
    sums = samples.group_by(_PROVIDER_HOUR).agg(
        pl.col("u_nominal_kv").first(), **means, **energies.quadrant_sums(VALID), **estimator.quality()
    )
    hours = energies.scaled(totals(samples, rules).join(sums, on=_PROVIDER_HOUR), inputs)
    # A meter covers the instants that have no valid sample, and the samples' integral does not.
    covered = pl.when(pl.col("metered_q_mvarh").is_null()).then("per_hour").otherwise(pl.col("valid").clip(1))
    hours = hours.with_columns(divide(pl.col("^(ctq[ga]_mvarh|owed_(gen|abs))$"), covered))
    at_mean = hours.with_columns(time="hour", p_mw="mean_p", u_kv="mean_u")
    hours = hours.hstack(capacities(at_mean, inputs, rules, period))
    for way, letter in _LETTER.items():
        hours = hours.with_columns(**_energies(way, letter))
    named = [*FIGURES, *energies.FIGURES, *estimator.ERRORS]
    return Verdicts(concluded(hours), listed(hours, named, ["estimated_samples"]))


def _energies(way: Direction, letter: str) -> dict[str, pl.Expr]:
    """§12.1: only a group with an additional band earns, and only beyond its mandatory one."""
    energy, total, owed = pl.col(energies.ENERGY[way]), pl.col(f"ctq{letter}_mvarh"), pl.col(f"owed_{way}")
    short = pl.when(f"failed_{way}").then((total - energy).clip(0))
    additional = pl.when(f"failed_{way}").then((total - pl.max_horizontal(energy, owed)).clip(0))
    return {
        f"cq{letter}_mvar": pl.when(pl.col("mean_p").is_not_null()).then(
            pl.col(f"total_{way}") - pl.col(f"mandatory_{way}")
        ),
        f"ret_{way}_mvarh": pl.when(total > owed).then((energy - pl.col(f"coq{letter}_mvarh")).clip(0)),
        f"pen_{way}_mandatory_mvarh": short - additional,
        f"pen_{way}_additional_mvarh": additional,
    }
