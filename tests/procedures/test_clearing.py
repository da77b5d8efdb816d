"""Clearing against trying every assignment, on seeded small markets."""

from decimal import Decimal

import pytest

from pipeline.ingest.folder import Folder
from pipeline.markets.rounds import clear
from pipeline.rulebooks.loader import load_rules
from schemas.markets import ASSIGNMENTS, CLEARING_TABLES, COMMITMENTS, COVERAGE
from tests.support import markets
from tests.support.markets import FIRST


def cleared(market, folder, rulebook=None, *assignments):
    rules = load_rules(rulebook, None, ["market.lot_mvar=1", *assignments])
    tables = clear(Folder(market.write(folder)).reference(CLEARING_TABLES), rules).tables
    rows = tables[ASSIGNMENTS].select("hour", "unit", "block", "mvar").rows()
    sizes = {((hour - FIRST).seconds // 3600, unit, block): mvar // 1000 for hour, unit, block, mvar in rows}
    return tables, {block: sizes.get((block.hour, block.unit, block.number), 0) for block in market.blocks}


@pytest.mark.parametrize("seed", range(25))
def test_clearing_equals_brute_force_with_starts_modes_and_priority(seed, tmp_path):
    market = markets.small_market(seed)
    tables, sizes = cleared(market, tmp_path, None, f"market.min_consecutive_hours={market.least_hours}")
    by_hour = [[block for block in market.blocks if block.hour == hour] for hour in range(4)]
    hourly = [
        markets.hour_outcome(market, hour, own, [sizes[block] for block in own]) for hour, own in enumerate(by_hour)
    ]
    best = markets.best_by_trying(market)
    assert markets.day_outcome(market, hourly) == best
    # What it reports is what was found: the cover, and the terms and starts that will be paid.
    assert tables[COVERAGE]["uncovered_mvar"].sum() == best[0] * 1000
    assert set(tables[COVERAGE]["gap_percent"]) == {0}
    committed = tables[COMMITMENTS].rows(named=True)
    thermal = sum(row["term_eur"] + (row["start_eur"] if row["hour"] == row["first_hour"] else 0) for row in committed)
    blocks = sum(block.price * size + block.term for block, size in sizes.items() if size)
    assert blocks + thermal + 2 * Decimal(tables[COVERAGE]["surfaced_mvar"].sum()) / 1000 == best[2]


@pytest.mark.parametrize("seed", range(15))
def test_the_sandbox_s_clearing_equals_brute_force_with_indivisible_blocks_and_minimum_incomes(seed, tmp_path):
    market = markets.small_sandbox_market(seed)
    sizes = cleared(market, tmp_path, "sandbox-2022")[1]
    assert all(size in (0, block.size) for block, size in sizes.items() if block.indivisible)
    assert markets.sandbox_outcome(market, sizes.values()) == markets.best_sandbox_by_trying(market)
