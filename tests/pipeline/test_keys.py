"""The quick searches by provider and time, against plain loops, in each order that they treat apart."""

import random

import numpy as np
import polars as pl
import pytest

from pipeline.keys import Keys
from pipeline.scans import Scans, SingleRows
from schemas.tables import UTC_TIME

NAMES = ["A", "B", "C", "D", "a name of more than twelve bytes"]
ORDERS = {
    "scans by name": lambda row, _: (row[1], row[0]),
    "scans in reverse": lambda row, _: (row[1], -NAMES.index(row[0])),
    "scans in any order": lambda row, draw: (row[1], draw.random()),
    "a provider at a time": lambda row, _: row,
    "shuffled": lambda _, draw: draw.random(),
}


def keys_of(rows):
    frame = pl.DataFrame(rows, {"provider": pl.String, "time": pl.Int64}, orient="row").cast({"time": UTC_TIME})
    # In two chunks, which may cut a scan.
    return Keys(pl.concat([frame.head(len(rows) // 2), frame.slice(len(rows) // 2)]))


@pytest.fixture(autouse=True, params=[Scans, SingleRows])
def _either_way(request, monkeypatch):
    monkeypatch.setattr("pipeline.keys.scans_of", request.param)


@pytest.fixture(params=ORDERS)
def cases(request):
    """Rows, some of their numbers, and the length of a time step. A long one leaves the slots sparse."""
    found = []
    for seed in range(80):
        draw, unit = random.Random(seed), (1, 10**9)[seed % 2]
        rows = [(draw.choice(NAMES), draw.randrange(-3, 12) * unit) for _ in range(draw.choice([0, 1, 5, 60, 200]))]
        rows = sorted(set(rows))
        rows += draw.sample(rows, min(len(rows), draw.choice([0, 0, 1])))
        rows.sort(key=lambda row: ORDERS[request.param](row, draw))
        share = draw.choice([0.5, 0.9, 1])
        found.append((rows, [n for n in range(len(rows)) if draw.random() < share], unit))
    return found


def test_the_contested_rows_are_those_that_share_a_provider_and_time(cases):
    for rows, _, _ in cases:
        assert keys_of(rows).contested().tolist() == [n for n, row in enumerate(rows) if rows.count(row) > 1]


@pytest.mark.parametrize(("length", "shift", "earliest"), [(4, 0, None), (1, 1, None), (3, 1, 5)])
def test_the_last_rows_of_each_span(cases, length, shift, earliest):
    for rows, some, _ in cases:
        spans = [(name, (max(time, time if earliest is None else earliest) - shift) // length) for name, time in rows]
        expected = [n for n in some if all(rows[m][1] <= rows[n][1] for m in some if spans[m] == spans[n])]
        assert keys_of(rows).lasts(np.array(some, np.int64), length, shift, earliest).tolist() == expected


def test_the_last_row_by_each_instant(cases):
    for rows, some, unit in cases:
        instants = [(name, time * unit) for name in ("B", "stranger", "A", "D") for time in (7, -4, 0, 3, 20)]
        expected = [
            max(
                (n for n in some if rows[n][0] == name and rows[n][1] <= at),
                key=lambda n: (rows[n][1], n),
                default=None,
            )
            for name, at in instants
        ]
        assert keys_of(rows).last_by(keys_of(instants), np.array(some, np.int64)).to_list() == expected


def test_rows_by_name_and_by_time(cases):
    for rows, _, _ in cases:
        keys = keys_of(rows)
        assert keys.timed(lambda time: time % 3 == 0).tolist() == [n for n, row in enumerate(rows) if row[1] % 3 == 0]
        assert sorted(keys.names()) == sorted({name for name, _ in rows})
        for wanted, invert in ((["B", "unseen"], False), (["B"], True), (NAMES, True), ([], False)):
            expected = [n for n, (name, _) in enumerate(rows) if (name in wanted) != invert]
            assert keys.named(wanted, invert=invert).tolist() == expected
