"""§6.1.3, §7.3, §10.3 and Annex 5 §2: consumers' and distribution operators' samples and hours.

P and Q keep their signs, so consuming is negative. Each requirement is a least or a greatest Q.
"""

from datetime import timedelta
from math import gcd

import polars as pl

from pipeline.exact import THOUSAND, fraction_of, reactive_at, shown
from pipeline.figures import listed
from pipeline.findings import gather, report
from pipeline.inputs import Inputs
from pipeline.methods.base import Verdicts
from pipeline.period import HOUR, Period
from pipeline.po74_2000 import energies, estimator
from pipeline.po74_2000.calendar import calendar
from pipeline.po74_2000.estimator import ESTIMATED, mean
from pipeline.rulebooks.rules import Rules
from pipeline.sampling import FRESH, P, Q, why_invalid
from pipeline.validation.hours import concluded, totals
from schemas.codes import Direction, Finding, Offer, Outcome, Reason, Tariff
from schemas.inputs import METERS
from schemas.other_rulebooks import ANNUAL_OFFERS, DAILY_OFFERS, REACTIVE_METERS

_PROVIDER_HOUR = ["provider", "hour"]
_TARIFF, _LOW, _HIGH, _CONSUMED = (
    pl.col("tariff"),
    pl.col("band_low_mvar"),
    pl.col("band_high_mvar"),
    pl.col("consumed_mwh"),
)
# §10.3 samples only P and Q.
_USABLE = FRESH & pl.col("reading_valid") & P.is_not_null() & Q.is_not_null()
_SIGN = {Offer.A1: -1, Offer.A2: 1, Offer.B1: -1, Offer.B2: -1}
_RAISING = [Offer.A1.value, Offer.A2.value]
FIGURES = {
    "consumed_mwh": "The active energy consumed: the meter's, or else the samples' mean",
    "least_q_mvarh": "The least net reactive energy asked for. An hour that fails below it owes the difference (13)",
    "greatest_q_mvarh": "The greatest. An hour that fails above it owes the difference (14)",
    "cqgfp_mvar": "CQGfp, what the annual offer A1 or A2 is worth beyond the mandatory power factor (11)",
    "cqafp_mvar": "CQAfp, the reactive consumption of the annual offer B1 or B2 (12)",
}


def at_factor(consumed: pl.Expr, kind: pl.Expr, thousandths: pl.Expr) -> pl.Expr:
    """The Q that an offer's power factor stands for."""
    return reactive_at(consumed, thousandths * THOUSAND) * kind.replace_strict(
        _SIGN, default=None, return_dtype=pl.Int64
    )


def limits(consumed: pl.Expr, most_consumed: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
    """§6.1.3: no more than 33 % off valley, and no delivery off peak. The day's offer moves one of the two."""
    offered, raising = at_factor(consumed, pl.col("kind"), pl.col("power_factor")), pl.col("kind").is_in(_RAISING)
    return (
        pl.when(raising).then(offered).when(_TARIFF != Tariff.VALLEY).then(-most_consumed),
        pl.when(~raising).then(offered).when(_TARIFF != Tariff.PEAK).then(0),
    )


def _is_additional(factor: pl.Expr) -> pl.Expr:
    """§7.3, as corrected: A1 > 0.95, A2 < 1, 0.95 < B1 < 1 and B2 < 0.95."""
    kind, beyond = pl.col("kind"), factor * THOUSAND - pl.col("consumers.power_factor")
    return (
        pl.when(kind == Offer.A1)
        .then(beyond > 0)
        .when(kind == Offer.B2)
        .then(beyond < 0)
        .otherwise((factor < THOUSAND) & ((kind == Offer.A2) | (beyond > 0)))
    )


def _annual(hours: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """Each hour's offers, and whether §7.3 `admits` them."""
    offers = hours.join(inputs[ANNUAL_OFFERS], on=["provider", "year", "month", "tariff"])
    return offers.with_columns(admits=_is_additional(pl.col("power_factor")))


def assigned(inputs: Inputs, rules: Rules, period: Period) -> tuple[pl.DataFrame, pl.DataFrame]:
    """§9: the day's assignments that rest on an offer accepted for the year, and findings on the others."""
    hours, offered = calendar(rules, period), pl.col("power_factor")
    daily = inputs[DAILY_OFFERS].join(hours, on="hour").rename({"power_factor": "asked"})
    offering = inputs[ANNUAL_OFFERS].select("provider").unique().join(hours, how="cross")
    annual = _annual(rules.attach(offering, "consumers.power_factor"), inputs)
    asked = pl.coalesce("asked", offered)
    # Only in an offer A1 does a higher power factor ask for more.
    within = pl.when(pl.col("kind") == Offer.A1).then(asked <= offered).otherwise(asked >= offered)
    accepted = daily.join(annual, on=[*_PROVIDER_HOUR, "kind"]).filter("admits", within, _is_additional(asked))
    uncovered = pl.format(
        "annual_offers has no {} that covers it in that month's {} hours, so it does not count", "kind", "tariff"
    )
    unfit = pl.format("§7.3 has no offer {} at a power factor of {}, so it does not count", "kind", shown(offered))
    return accepted.select(*_PROVIDER_HOUR, "kind", power_factor=asked), gather(
        report(daily.join(accepted, on=_PROVIDER_HOUR, how="anti"), Finding.OFFER_NOT_ACCEPTED, uncovered),
        report(annual.filter(~pl.col("admits")), Finding.OFFER_NOT_ACCEPTED, unfit),
    )


def judge_samples(
    points: pl.DataFrame, plants: pl.DataFrame, inputs: Inputs, rules: Rules, period: Period
) -> pl.DataFrame:
    step = timedelta(minutes=rules.greatest("consumers.step_min"))
    points = points.filter(pl.col("time") == pl.col("time").dt.truncate(step))
    terms = plants.select(*_PROVIDER_HOUR, "service").unique(_PROVIDER_HOUR).join(calendar(rules, period), on="hour")
    samples = (
        _grouped(points.join(terms, on=_PROVIDER_HOUR), points, plants)
        .join(assigned(inputs, rules, period)[0], on=_PROVIDER_HOUR, how="left")
        .join(metered_energy(plants, inputs), on=_PROVIDER_HOUR, how="left")
        .pipe(rules.attach, "consumers.")
    )
    consumed = pl.when(_USABLE).then((-P).clip(0))
    low, high = limits(consumed, fraction_of(pl.col("consumers.reactive_share"), consumed))
    samples = samples.with_columns(
        band_low_mvar=low,
        band_high_mvar=high,
        consumed_mwh=(-pl.coalesce("p_mwh", mean(P.filter(_USABLE)).over(_PROVIDER_HOUR))).clip(0),
    ).with_columns(reason=_reason(), per_hour=gcd(HOUR // step, rules.samples_per_hour))
    reason = pl.col("reason")
    return samples.drop("p_mwh").with_columns(
        pl.when(_USABLE).then(pl.col("band_low_mvar", "band_high_mvar")),
        direction=reason.replace_strict(
            {Reason.BELOW_BAND: Direction.GENERATION, Reason.ABOVE_BAND: Direction.ABSORPTION},
            default=None,
            return_dtype=pl.String,
        ),
        outcome=reason.replace_strict(
            {Reason.BELOW_FLOOR: Outcome.EXCLUDED, Reason.IN_BAND: Outcome.COMPLIES}
            | dict.fromkeys([Reason.BELOW_BAND, Reason.ABOVE_BAND], Outcome.FAILS),
            default=Outcome.INVALID,
            return_dtype=pl.String,
        ),
        **dict.fromkeys(("setpoint_mode", "setpoint_value", "setpoint_time", "setpoint_basis"), None),
    )


def _reason() -> pl.Expr:
    """§10.3: control is suspended in an hour with less than 15 MWh."""
    return pl.coalesce(
        pl.when(_CONSUMED < pl.col("consumers.floor_mwh")).then(pl.lit(Reason.BELOW_FLOOR)),
        pl.when(~_USABLE).then(why_invalid()),
        pl.when(Q < _LOW).then(pl.lit(Reason.BELOW_BAND)),
        pl.when(Q > _HIGH).then(pl.lit(Reason.ABOVE_BAND)),
        pl.lit(Reason.IN_BAND),
    )


def _grouped(samples: pl.DataFrame, points: pl.DataFrame, plants: pl.DataFrame) -> pl.DataFrame:
    """§10.3: a node with no usable reading of its own has the sum of its border points', if each has one."""
    members = plants.filter("joint").select("hour", provider="plant", node="provider")
    summed = (
        points.join(members, on=_PROVIDER_HOUR)
        .with_columns(usable=_USABLE)
        .group_by("time", provider="node")
        .agg(
            P.sum(),
            Q.sum(),
            pl.col("reading_time").min(),
            pl.col(ESTIMATED).any(),
            reading_valid=pl.col("usable").all(),
        )
        .filter("reading_valid")
    )
    lacking = samples.filter(~_USABLE).select("provider", "time")
    return samples.update(summed.join(lacking, on=["provider", "time"]), on=["provider", "time"])


def meters(plants: pl.DataFrame, inputs: Inputs) -> Inputs:
    """With a node that has no meter of its own taking its members', if each has a value."""
    frames = {}
    for table in (METERS, REACTIVE_METERS):
        given, values = inputs[table], pl.col(name for name in table.names if name not in table.key)
        summed = (
            plants.filter("joint")
            .join(given.rename({"provider": "plant"}), on=["plant", "hour"], how="left")
            .group_by(_PROVIDER_HOUR)
            .agg(pl.when(values.null_count() == 0).then(values.sum()))
        )
        frames[table.name] = table.stack(given, summed.join(given, on=_PROVIDER_HOUR, how="anti"))
    return inputs | Inputs(frames)


def metered_energy(plants: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    return meters(plants, inputs)[METERS].select(*_PROVIDER_HOUR, "p_mwh")


def judge_hours(samples: pl.DataFrame, plants: pl.DataFrame, inputs: Inputs, rules: Rules) -> Verdicts:
    sums = samples.group_by(_PROVIDER_HOUR).agg(
        pl.col("tariff", "year", "month", "kind", "power_factor", "consumed_mwh", "consumers.power_factor").first(),
        mean_p=mean(P.filter(_USABLE)),
        **{f"failed_{way}": (pl.col("direction") == way).any() for way in Direction},
        **energies.quadrant_sums(_USABLE),
        **estimator.quality(),
    )
    hours = energies.scaled(totals(samples, rules).join(sums, on=_PROVIDER_HOUR), meters(plants, inputs))
    mandatory = reactive_at(_CONSUMED, pl.col("consumers.power_factor"))
    least, greatest = limits(_CONSUMED, mandatory)
    hours = hours.with_columns(mandatory=mandatory, least_q_mvarh=least, greatest_q_mvarh=greatest)
    hours = hours.with_columns(**_energies()).join(_bands(hours, inputs), on=_PROVIDER_HOUR, how="left")
    return Verdicts(
        concluded(hours), listed(hours, [*FIGURES, *energies.FIGURES, *estimator.ERRORS], ["estimated_samples"])
    )


def _energies() -> dict[str, pl.Expr]:
    """Annex 5 §2.2: QG and QA up to the day's assignment, and QGNA and QANC. What the offer added is additional."""
    q, mandatory, raising = pl.col("qg_mvarh") - pl.col("qa_mvarh"), pl.col("mandatory"), pl.col("kind").is_in(_RAISING)
    least, greatest = pl.col("least_q_mvarh"), pl.col("greatest_q_mvarh")
    short, excess = pl.when("failed_gen").then((least - q).clip(0)), pl.when("failed_abs").then((q - greatest).clip(0))
    short_of_mandatory, over_mandatory = short.clip(0, (-mandatory - q).clip(0)), excess.clip(0, q.clip(0))
    return {
        "ret_gen_mvarh": pl.when(raising).then((q + mandatory).clip(0, (least + mandatory).clip(0))),
        "ret_abs_mvarh": pl.when(~raising).then((-q).clip(0, -greatest)),
        "pen_gen_mandatory_mvarh": short_of_mandatory,
        "pen_gen_additional_mvarh": short - short_of_mandatory,
        "pen_abs_mandatory_mvarh": over_mandatory,
        "pen_abs_additional_mvarh": excess - over_mandatory,
    }


def _bands(hours: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """Annex 5 §2.1: of the annual offers for the hour, the widest each way."""
    offers = (
        _annual(hours.drop("kind", "power_factor"), inputs)
        .filter("admits")
        .with_columns(
            offered=at_factor(_CONSUMED, pl.col("kind"), pl.col("power_factor")), raising=pl.col("kind").is_in(_RAISING)
        )
    )
    return offers.group_by(_PROVIDER_HOUR).agg(
        cqgfp_mvar=(pl.col("offered") + pl.col("mandatory")).clip(0).filter("raising").max(),
        cqafp_mvar=(-pl.col("offered")).filter(~pl.col("raising")).max(),
    )
