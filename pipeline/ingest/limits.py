"""What a single typed row must satisfy, whether it came from a file or a topic."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from pipeline.period import ALWAYS
from schemas import border, inputs, markets, other_rulebooks
from schemas.codes import Capability, Dispatch, Mode, Offer, Service, Start, Tariff
from schemas.columns import MAX_NAME_LENGTH
from schemas.tables import DECIMALS, UTC_TIME, Column, Kind, Table

_LEVELS = [220_000, 400_000]


@dataclass(frozen=True)
class Fault:
    column: str
    broken: pl.Expr
    problem: str
    remedy: str


def faults(table: Table) -> Iterator[Fault]:
    for column in table.columns:
        yield from _of_column(column, table.schema[column.name] == UTC_TIME)
    yield from _of_table(table)
    yield from _of_markets(table)
    yield from _of_other_rulebooks(table)


def _of_column(column: Column, is_time: bool) -> Iterator[Fault]:
    name, cell = column.name, pl.col(column.name)
    if not column.optional and not column.signal:
        yield Fault(name, cell.is_null(), "is empty", "Give it a value")
    if column.choices:
        known = cell.is_in(list(map(str, column.choices)))
        yield Fault(name, ~known, "is not known", f"Use one of {', '.join(column.choices)}")
    elif column.kind is Kind.TEXT:
        # Packed rows are separated by control characters, and PostgreSQL cannot store NUL.
        text = pl.element().str
        unfit = text.contains(r"^$|^\s|\s$|\p{Cc}") | (text.len_chars() > MAX_NAME_LENGTH)
        remedy = f"Use 1 to {MAX_NAME_LENGTH} characters, with no line break, tab or padding"
        yield Fault(name, cell.is_in(cell.unique().implode().list.filter(unfit)), "is not a usable name", remedy)
    if column.bounds:
        low, high = (Decimal(edge).scaleb(DECIMALS.get(column.kind, 0)) for edge in column.bounds)
        problem = f"is outside {column.bounds[0]} to {column.bounds[1]}"
        yield Fault(name, ~cell.is_between(int(low), int(high)), problem, "Check the value and its unit")
    if is_time:
        yield Fault(name, ~ALWAYS.holds(name), "is outside the years 1990 to 2199", "Check the date and its unit")
    if column.kind in (Kind.HOUR, Kind.END):
        yield Fault(name, cell != cell.dt.truncate("1h"), "is not the start of an hour", "Name an hour by its start")


def _of_table(table: Table) -> Iterator[Fault]:
    synchronous, service = pl.col("capability") == Capability.SYNCHRONOUS, pl.col("service")
    if table in (inputs.PROVIDERS, inputs.MODULES):
        minimum = pl.col("p_min_mw")
        yield Fault(
            "p_min_mw",
            synchronous & minimum.is_null(),
            "is empty",
            "Give a synchronous plant's technical minimum",
        )
        yield Fault("p_min_mw", minimum > pl.col("p_max_mw"), "is above p_max_mw", "Correct one of them")
    if table is inputs.PROVIDERS:
        own_level = (service == Service.BASIC_VOLTAGE) & ~pl.col("u_nominal_kv").is_in(_LEVELS)
        for name in ("uc_kv", "uc_tolerance_kv"):
            remedy = "P.O. 7.4 sets Uc and εV only at 220 and 400 kV: give uc_kv and uc_tolerance_kv"
            yield Fault(name, own_level & pl.col(name).is_null(), "is empty", remedy)
        basic = service.is_in([Service.BASIC_VOLTAGE.value, Service.POWER_FACTOR.value])
        remedy = "Only the setpoint services can be given jointly: empty it, or change the service"
        yield Fault("pps", basic & pl.col("pps").is_not_null(), "is a joint node", remedy)
        yield Fault(
            "valid_to",
            pl.col("valid_to") <= pl.col("valid_from"),
            "is not after valid_from",
            "Correct one of them",
        )
    if table is inputs.SETPOINTS:
        mode, value = pl.when("valid").then("mode"), pl.col("value")
        no_factor = (mode == Mode.PF) & ~value.abs().is_between(1, 1000)
        yield Fault("value", no_factor, "is not a power factor", "Give one from -1 to 1, other than 0")
        yield Fault("value", (mode == Mode.U) & ~value.is_between(1, 2_000_000), "is not a voltage", "Give it in kV")
        yield Fault("notified", pl.col("notified") > pl.col("time"), "is after time", "Make time the moment it binds")
    if table is inputs.POWER_FACTOR_RANGES:
        for name in ("pf_1", "pf_2"):
            yield Fault(name, pl.col(name) == 0, "is not a power factor", "Give one from -1 to 1, other than 0")
    if table in (inputs.OUTAGES, border.IMPEDIMENTS):
        yield Fault("end", pl.col("end") <= pl.col("start"), "is not after start", "Correct one of them")
    if table is inputs.CONNECTIONS:
        remedy = "P.O. 7.4 §10.5 sets Us and Ui only for those networks: give the connection point's voltage"
        yield Fault("u_nominal_kv", ~pl.col("u_nominal_kv").is_in(_LEVELS), "is not 220 or 400", remedy)
    if table is border.PILOT_NODES:
        remedy = "P.O. 7.4 §9 has thresholds only for those networks"
        yield Fault("u_nominal_kv", ~pl.col("u_nominal_kv").is_in(_LEVELS), "is not 220 or 400", remedy)
    if table is inputs.PRICES:
        time = pl.col("time")
        yield Fault("time", time != time.dt.truncate("15m"), "does not start an hour or a quarter", "Give its start")


def _of_markets(table: Table) -> Iterator[Fault]:
    if table is markets.REQUIREMENTS:
        yield Fault("priority_mvar", pl.col("priority_mvar") > pl.col("mvar"), "is above mvar", "It is a part of mvar")
    if table in (markets.THERMAL_UNITS, markets.COMMITMENTS):
        dearer = pl.col("hot_start_eur") > pl.col("start_eur").fill_null(0)
        yield Fault("hot_start_eur", dearer, "is above start_eur", "Give the cold start's cost in start_eur")
    if table is markets.THERMAL_UNITS:
        yield Fault("p_min_mw", pl.col("p_min_mw") > pl.col("p_max_mw"), "is above p_max_mw", "Correct one of them")
    if table is markets.COMMITMENTS:
        for name in ("first_hour", "hours", "start_eur", "p_min_mw"):
            yield Fault(name, pl.col("start").is_not_null() & pl.col(name).is_null(), "is empty", "A start needs it")
        wrong = (pl.col("start") == Start.TURBINE) != (pl.col("mode") > 1)
        yield Fault("start", wrong, "does not fit the mode", "Mode 1 starts cold or hot, and each higher one a turbine")
    if table is markets.ASSIGNMENTS:
        yield Fault("price_eur_mvar", pl.col("price_eur_mvar") < 0, "is negative", "Give the offer's price")
    on_minutes = {markets.SESSIONS: "start", **dict.fromkeys((markets.BREAKDOWNS, markets.DEASSIGNMENTS), "time")}
    if name := on_minutes.get(table, "time" if table is markets.AWARDS else ""):
        yield Fault(name, pl.col(name) != pl.col(name).dt.truncate("1m"), "is not a whole minute", "Drop its seconds")


def _of_other_rulebooks(table: Table) -> Iterator[Fault]:
    kind = pl.col("kind")
    if table is other_rulebooks.ANNUAL_OFFERS:
        hours = {Offer.A1: "peak flat", Offer.A2: "peak", Offer.B1: "valley flat", Offer.B2: "valley"}
        for offer, tariffs in hours.items():
            misplaced = (kind == offer) & ~pl.col("tariff").is_in([Tariff(name).value for name in tariffs.split()])
            yield Fault("tariff", misplaced, f"takes no offer {offer}", f"§7.3 allows it in: {tariffs}")
    if table is other_rulebooks.MANOEUVRES:
        yield Fault("executed", pl.col("executed") < pl.col("time"), "is before time", "Correct one of them")
    if table is other_rulebooks.DISPATCH:
        limited, initial = kind == Dispatch.LIMITED, pl.col("p_initial_mw")
        yield Fault("p_initial_mw", limited & initial.is_null(), "is empty", "Give the setpoint before the limit")
        yield Fault("p_initial_mw", limited & (initial < pl.col("p_mw")), "is below p_mw", "Correct one of them")
        consuming = (kind != Dispatch.CONDENSER) & (pl.col("p_mw") < 0)
        yield Fault("p_mw", consuming, "is negative", "Only a plant of the kind condenser consumes")
        generating = (kind == Dispatch.CONDENSER) & (pl.col("p_mw") > 0)
        yield Fault("p_mw", generating, "is positive", "Give what a condenser consumes as a negative number")
    if table is other_rulebooks.COSTS:
        given = pl.sum_horizontal(pl.col("a", "b", "c").is_not_null())
        unpriced = (given == 0) & pl.col("cvp").is_null() & ~pl.col("hydro")
        yield Fault("a", given.is_in([1, 2]) | unpriced, "leaves the costs unknown", "Give a, b and c, or else cvp")
    if table is other_rulebooks.DEBTORS:
        half = pl.col("p_mwh").is_null() != pl.col("q_mvarh").is_null()
        empty = pl.col("q_mvarh").is_null() & pl.col("unavailable_mvarh").is_null()
        yield Fault("q_mvarh", half | empty, "leaves the debt unknown", "Give p_mwh and q_mvarh, or unavailable_mvarh")
