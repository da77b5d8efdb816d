"""What a single typed row must satisfy, whether it came from a file or a topic."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from pipeline.period import ALWAYS
from schemas import inputs
from schemas.codes import Capability, Mode, Service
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


def _of_column(column: Column, is_time: bool) -> Iterator[Fault]:
    name, cell = column.name, pl.col(column.name)
    if not column.optional and not column.signal:
        yield Fault(name, cell.is_null(), "is empty", "Give it a value")
    if column.choices:
        known = cell.is_in(list(map(str, column.choices)))
        yield Fault(name, ~known, "is not known", f"Use one of {', '.join(column.choices)}")
    elif column.kind is Kind.TEXT:
        # Packed rows are separated by control characters, and PostgreSQL cannot store NUL.
        names = cell.unique(maintain_order=True)
        unfit = names.filter(
            names.str.contains(r"^$|^\s|\s$|\p{Cc}") | (names.str.len_chars() > inputs.MAX_NAME_LENGTH)
        )
        remedy = f"Use 1 to {inputs.MAX_NAME_LENGTH} characters, with no line break, tab or padding"
        yield Fault(name, cell.is_in(unfit.implode()), "is not a usable name", remedy)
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
    if table is inputs.OUTAGES:
        yield Fault("end", pl.col("end") <= pl.col("start"), "is not after start", "Correct one of them")
    if table is inputs.CONNECTIONS:
        remedy = "P.O. 7.4 §10.5 sets Us and Ui only for those networks: give the connection point's voltage"
        yield Fault("u_nominal_kv", ~pl.col("u_nominal_kv").is_in(_LEVELS), "is not 220 or 400", remedy)
    if table is inputs.PRICES:
        time = pl.col("time")
        yield Fault("time", time != time.dt.truncate("15m"), "does not start an hour or a quarter", "Give its start")
