"""OMIE's `marginalpdbc` files of day-ahead prices."""

from collections.abc import Iterable
from datetime import date, timedelta
from pathlib import Path

import polars as pl

from pipeline.ingest.places import NUMBER, ORIGIN
from pipeline.period import HOUR, day_of, midnight, stamp
from schemas.errors import Refusal

_SIGNATURE = b"MARGINALPDBC"
_DOWNLOAD_AGAIN = "Download the file again"


def is_marginalpdbc(path: Path) -> bool:
    with path.open("rb") as file:
        return _SIGNATURE in file.read(32).upper()


def read_prices(paths: Iterable[Path]) -> list[pl.DataFrame]:
    """Cells for the `prices` table. Where a day has several versions (.1, .2), the highest wins."""
    days = [(*_read(path), _version(path)) for path in paths]
    newest: dict[date, int] = {}
    for day, _, version in days:
        newest[day] = max(version, newest.get(day, 0))
    return [cells for day, cells, version in days if version == newest[day]]


def _version(path: Path) -> int:
    return next((int(suffix[1:]) for suffix in reversed(path.suffixes) if suffix[1:].isdecimal()), 0)


def _read(path: Path) -> tuple[date, pl.DataFrame]:
    rows: dict[int, tuple[str, int]] = {}
    days = set()
    for number, line in enumerate(path.read_text(encoding="latin-1").splitlines()[1:], 2):
        if line.strip() in ("", "*"):
            continue
        try:
            # Portugal's price is the fifth field and Spain's the sixth.
            year, month, day, period, _, spain, _ = line.split(";", 6)
            days.add(date(int(year), int(month), int(day)))
            repeated = rows.setdefault(int(period), (spain, number))[1] != number
        except ValueError:
            problem = "this is not year;month;day;period;Portugal;Spain;"
            raise Refusal(problem, _DOWNLOAD_AGAIN, f"{path}, line {number}") from None
        if repeated or len(days) > 1:
            raise Refusal("a period is repeated, or of another day", _DOWNLOAD_AGAIN, f"{path}, line {number}")
    if not days:
        raise Refusal("it holds no prices", _DOWNLOAD_AGAIN, str(path))
    whole_day = day_of(midnight(only_day := days.pop()))
    hours = (whole_day.end - whole_day.start) // HOUR
    # A quarter-hourly file cut short must not pass for an hourly one.
    if sorted(rows) not in (list(range(1, hours + 1)), list(range(1, 4 * hours + 1))) or (
        len(rows) == hours and not path.read_bytes().rstrip().endswith(b"*")
    ):
        problem = f"it is incomplete: {only_day} has {hours} hours or {4 * hours} quarters, and then a line with *"
        raise Refusal(problem, _DOWNLOAD_AGAIN, str(path))
    # Periods count elapsed time from Madrid's midnight, through any clock change.
    length = HOUR if len(rows) == hours else timedelta(minutes=15)
    cells = [
        (stamp(whole_day.start + (period - 1) * length), price, f"{path}, line", number)
        for period, (price, number) in rows.items()
    ]
    return only_day, pl.DataFrame(cells, ["time", "eur_mwh", ORIGIN, NUMBER], orient="row")
