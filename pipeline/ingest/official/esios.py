"""Red Eléctrica's eSIOS exports of indicator 600, the day-ahead price."""

import csv
import json
import re
from typing import Any

import polars as pl

from pipeline.ingest.headers import plain
from pipeline.ingest.mapping import Layout
from pipeline.ingest.places import NUMBER, ORIGIN
from schemas.errors import Refusal

JSON = re.compile(r"\{")
CSV = re.compile(r'"?id"?([;,])"?name"?\1"?geoid"?\1', re.I)
_DAY_AHEAD_PRICE, _SPAIN = "600", "3"


def read_json(text: str, place: str, layout: Layout) -> pl.DataFrame:
    try:
        indicator = json.loads(text, parse_float=str, parse_int=str)["indicator"]
        rows = [
            (
                number,
                indicator["id"],
                indicator["name"],
                value["geo_id"],
                value["geo_name"],
                value["value"],
                value["datetime"],
            )
            for number, value in enumerate(indicator["values"], 1)
        ]
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise Refusal(f"this is not an eSIOS indicator in JSON ({error})", "Download it again", place) from None
    return _spain(rows, f"{place}, value")


def read_csv(text: str, place: str, layout: Layout) -> pl.DataFrame:
    lines = text.splitlines()
    records = csv.reader(lines[1:], delimiter=";" if ";" in lines[0] else ",")
    rows = [(number, *fields) for number, fields in enumerate(records, 2) if any(fields)]
    for row in (row for row in rows if len(row) != 7):
        raise Refusal(
            "this is not id;name;geoid;geoname;value;datetime", "Download it again", f"{place}, line {row[0]}"
        )
    return _spain(rows, f"{place}, line")


def _spain(rows: list[tuple[Any, ...]], origin: str) -> pl.DataFrame:
    for number, indicator, name, *_ in (row for row in rows if row[1] != _DAY_AHEAD_PRICE):
        problem = f"this is the eSIOS indicator {indicator}, {name!r}"
        raise Refusal(problem, "Download indicator 600, the day-ahead price", f"{origin} {number}")
    cells = [
        (str(when), None if price is None else str(price).replace(",", "."), origin, number, str(when))
        for number, _, _, geo, country, price, when in rows
        if geo == _SPAIN or plain(str(country)) == "espana"
    ]
    if not cells:
        raise Refusal("it has no price for Spain", "Download indicator 600 for España", origin.rpartition(",")[0])
    schema = {"time": pl.String, "eur_mwh": pl.String, ORIGIN: pl.String, NUMBER: pl.Int64, "_subject": pl.String}
    return pl.DataFrame(cells, schema, orient="row")
