"""P.O. 14.4 §29.1 and §29.2: each hour's mandatory energies, paid or penalised."""

import polars as pl

from pipeline.exact import as_decimal
from pipeline.findings import gather, report
from pipeline.inputs import Inputs
from pipeline.rulebooks.rules import Rules
from pipeline.settlement import prices
from pipeline.settlement.prices import PRODUCING, SERVICE
from pipeline.settlement.sharing import by_unit
from schemas.codes import SETPOINT_SERVICES, Concept, Finding, Service
from schemas.inputs import METERS, PRICES
from schemas.outputs import PENALISABLE_MANDATORY, RETRIBUTABLE

_PROVIDER_HOUR = ["provider", "hour"]
_QUANTITY = pl.col("quantity")


def with_production(hours: pl.DataFrame, plants: pl.DataFrame, inputs: Inputs) -> pl.DataFrame:
    """§11: an hour is producing if its metered energy, or else its sampled power, is above zero."""
    meters = inputs[METERS].select(*_PROVIDER_HOUR, "p_mwh")
    of_members = (
        plants.filter("joint")
        .join(meters.rename({"provider": "plant"}), on=["plant", "hour"], how="left")
        .group_by(_PROVIDER_HOUR)
        .agg(members_p_mwh=pl.when(pl.col("p_mwh").null_count() == 0).then(pl.col("p_mwh").sum()))
    )
    return (
        hours.join(meters, on=_PROVIDER_HOUR, how="left")
        .join(of_members, on=_PROVIDER_HOUR, how="left")
        .with_columns(producing=pl.coalesce("p_mwh", "members_p_mwh", "sampled_p_sum_mw", 0) > 0)
    )


def settle_energies(
    hours: pl.DataFrame, plants: pl.DataFrame, inputs: Inputs, rules: Rules
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The ledger details of hours that went through `with_production`, and findings."""
    hours = rules.attach(hours, "prices.").join(prices.hourly_means(inputs[PRICES]), on="hour", how="left")
    realtime = SERVICE == Service.REALTIME
    paid = hours.with_columns(
        concept=pl.when(realtime).then(pl.lit(Concept.DCQO)).otherwise(pl.lit(Concept.DCQB)),
        quantity=pl.sum_horizontal(RETRIBUTABLE),
        price=prices.paid_price(),
        sign=1,
    )
    penalised = hours.with_columns(
        concept=pl.when(realtime).then(pl.lit(Concept.OPQOIN)).otherwise(pl.lit(Concept.OPQBIN)),
        quantity=pl.sum_horizontal(PENALISABLE_MANDATORY),
        price=prices.penalty_price(),
        sign=-1,
    )
    items = pl.concat([paid.filter(_QUANTITY > 0), penalised.filter(_QUANTITY > 0)])
    settled = _priced(items.filter(prices.is_settled()), plants, rules)
    return by_unit(settled, plants), gather(
        report(
            settled.filter(pl.col("price").is_null()),
            Finding.MISSING_PRICE,
            "no day-ahead price for the hour",
        ),
        report(items.filter(~prices.is_settled()), Finding.NOT_SETTLED, "prices.fixed_settled is false"),
        report(
            settled.join(plants, on=_PROVIDER_HOUR, how="anti"),
            Finding.UNREGISTERED_PROVIDER,
            "has energy to settle but no row in providers, so it has no unit",
        ),
    )


def _priced(items: pl.DataFrame, plants: pl.DataFrame, rules: Rules) -> pl.DataFrame:
    pending = plants.filter(pl.col("adaptation_requested").is_not_null()).select(
        *_PROVIDER_HOUR, "adaptation_requested"
    )
    # P.O. 7.4 Annex 1: no penalty while a timely request for adapted capacities is pending.
    waived = (SERVICE == Service.BASIC_VOLTAGE) & (
        pl.col("adaptation_requested") < pl.col("basic_voltage.adaptation_deadline")
    )
    by_production = SERVICE.is_in(SETPOINT_SERVICES)
    return (
        rules.attach(items, "basic_voltage.adaptation_deadline")
        .join(pending.unique(_PROVIDER_HOUR), on=_PROVIDER_HOUR, how="left")
        .with_columns(price=pl.when(waived).then(0).otherwise("price"))
        .select(
            *_PROVIDER_HOUR,
            *("concept", "quantity", "price"),
            exact_amount=as_decimal(_QUANTITY * pl.col("sign"), 3) * pl.col("price"),
            producing=pl.when(by_production).then(PRODUCING),
            pma_eur_mwh=pl.when(by_production & ~PRODUCING & prices.INDEXED).then("pma_eur_mwh"),
            quantity_unit=pl.lit("Mvarh"),
            clause=prices.clause(),
            note=pl.when(waived).then(pl.lit("waived: a request for adapted capacities is pending (Annex 1)")),
            period="hour",
        )
    )
