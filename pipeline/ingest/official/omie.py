"""OMIE's day-ahead prices: the `marginalpdbc` files, and the report layout."""

import re
from datetime import date, timedelta

import polars as pl

from pipeline.ingest.headers import plain
from pipeline.ingest.mapping import Layout
from pipeline.ingest.places import NUMBER, ORIGIN
from pipeline.period import HOUR, day_of, midnight, stamp
from schemas.errors import Refusal

MARGINALPDBC = re.compile("MARGINALPDBC;", re.I)
REPORT = re.compile(r"OM(IE|EL) - Mercado de electricidad", re.I)
_DOWNLOAD_AGAIN = "Download the file again"


def read_marginalpdbc(text: str, place: str, layout: Layout) -> pl.DataFrame:
    prices: dict[int, tuple[str, int]] = {}
    days = set()
    for number, line in enumerate(text.splitlines(), 1):
        if line.strip(" ;") in ("", "*") or MARGINALPDBC.match(line):
            continue
        try:
            # Portugal's price is the fifth field and Spain's the sixth.
            year, month, day, period, _, spain, _ = line.split(";", 6)
            days.add(date(int(year), int(month), int(day)))
            repeated = prices.setdefault(int(period), (spain, number))[1] != number
        except ValueError:
            problem = "this is not year;month;day;period;Portugal;Spain;"
            raise Refusal(problem, _DOWNLOAD_AGAIN, f"{place}, line {number}") from None
        if repeated or len(days) > 1:
            raise Refusal("a period is repeated, or of another day", _DOWNLOAD_AGAIN, f"{place}, line {number}")
    if not days:
        raise Refusal("it holds no prices", _DOWNLOAD_AGAIN, place)
    # A quarter-hourly file cut short must not pass for an hourly one.
    return _day(days.pop(), prices, place, may_be_hourly=text.rstrip(" ;\n").endswith("*"))


def read_report(text: str, place: str, layout: Layout) -> pl.DataFrame:
    rows = [[field.strip() for field in line.rstrip("; ").split(";")] for line in text.splitlines()]
    try:
        day, month, year = map(int, rows[0][3].split("/"))
        named_day = date(year, month, day)
        labels = next(row[1:] for row in rows if len(row) > 1 and not row[0])
        number, spain = next(
            (n, row[1:]) for n, row in enumerate(rows, 1) if re.match("precio_marginal.*espa.*eur_mwh", plain(row[0]))
        )
    except (ValueError, IndexError, StopIteration):
        raise Refusal(
            "this report has no Spanish marginal price in EUR/MWh", "Give the day-ahead price report", place
        ) from None
    if "mercado_diario" not in plain(" ".join(rows[0][4:])):
        raise Refusal(
            f"this report is {' '.join(rows[0][4:])!r}", "Give the day-ahead market's: Precio del mercado diario", place
        )
    prices = {period: (price.replace(".", "").replace(",", "."), number) for period, price in enumerate(spain, 1)}
    return _day(named_day, prices if len(spain) == len(labels) else {}, place, may_be_hourly="Q" not in labels[0])


def _day(day: date, prices: dict[int, tuple[str, int]], place: str, *, may_be_hourly: bool) -> pl.DataFrame:
    whole = day_of(midnight(day))
    hours = (whole.end - whole.start) // HOUR
    if sorted(prices) not in [list(range(1, count + 1)) for count in (4 * hours, hours)[: 1 + may_be_hourly]]:
        raise Refusal(f"it is incomplete: {day} has {hours} hours or {4 * hours} quarters", _DOWNLOAD_AGAIN, place)
    # Periods count elapsed time from Madrid's midnight, through any clock change.
    length = HOUR if len(prices) == hours else timedelta(minutes=15)
    cells = [
        (stamp(whole.start + (period - 1) * length), price, f"{place}, line", number, str(day))
        for period, (price, number) in prices.items()
    ]
    return pl.DataFrame(cells, ["time", "eur_mwh", ORIGIN, NUMBER, "_subject"], orient="row")
