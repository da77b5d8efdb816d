"""`statement`: each unit's month, as billed or as a correction of what was billed."""

from pathlib import Path

import polars as pl

from jobs import console
from jobs.disputes.sides import OFFICIAL, Side, StoredSide, whole
from pipeline.period import Period, month_of, parse_moment
from pipeline.settlement import ledger
from schemas.errors import Refusal
from schemas.outputs import LEDGER, LEDGER_DETAILS
from sinks.decimals import currency_of, money
from sinks.statements import write_corrections, write_statements
from sinks.table_files import Format
from sinks.timescale import billing


def month_named(month: str) -> Period:
    try:
        return month_of(parse_moment(f"{month}-01", "--month"))
    except Refusal:
        raise Refusal(f"{month!r} is not a month", "Write it as in 2026-09", "--month") from None


def statements(
    side: Side, month: str, units: list[str], out: Path, file_format: Format, *, correction: bool, bill: bool
) -> None:
    period = month_named(month)
    if side.read(LEDGER, Period(period.start, period.start)) is None or not period & side.period:
        raise Refusal(f"{side.name} has no ledger for {month}", f"It covers {side.period}, and a ledger needs prices")
    wanted = pl.col("unit").is_in(units) if units else pl.lit(True)
    lines, details = (whole(side, table, period).filter(wanted) for table in (LEDGER, LEDGER_DETAILS))
    if (correction or bill) and not (isinstance(side, StoredSide) and side.name == OFFICIAL):
        raise Refusal("only the official ledger is billed", "Leave out --results and --run")
    if waiting := details["exact_amount"].null_count():
        if bill:
            raise Refusal(f"{waiting} amounts wait for day-ahead prices", "Publish the prices that bi.findings names")
        console.warn(f"{waiting} amounts wait for day-ahead prices, and their lines are left out")
    if period & side.period != period or lines["provisional"].any():
        console.warn(f"{month} is not whole yet, so the statements are provisional")
    current = ledger.statement(lines)
    billed = billing.last_billed(side.connection, month).filter(wanted) if isinstance(side, StoredSide) else None
    for unknown in set(units) - set(details["unit"]) - set([] if billed is None else billed["unit"]):
        raise Refusal(f"the unit {unknown!r} has no amounts in {month}", "Check its name")
    if correction and billed is not None:
        if billed.is_empty():
            raise Refusal(f"nothing has been billed for {month}", "Record each billing with `statement --bill`")
        corrections = ledger.correction(billed, current)
        count = write_corrections(out, corrections, file_format)
        total = money(int(corrections["amount"].sum()), currency_of(corrections))
        console.out.print(f"{count} corrections, of {total} in all, are in {out}")
    else:
        count = write_statements(out, lines, details, file_format)
        total = money(int(lines["amount"].sum()), currency_of(lines))
        console.out.print(f"{count} statements, of {total} in all, are in {out}")
    if bill and isinstance(side, StoredSide) and billed is not None:
        billing.record(side.connection, ledger.correction(billed, current))
        console.out.print("They are recorded as billed")
