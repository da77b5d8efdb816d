"""`market clear` and `market check` as a user runs them. Every figure is model-worked from P.O. 7.4 §7 and Annex 3."""

import shutil

import pytest

from tests.support.cases import case
from tests.support.commands import ROOT, table, varledger, write_tables
from tests.support.markets import at, lines

TEN, ELEVEN, NOON = at(2), at(3), at(4)
OFFERS = "hour,zone,direction,unit,group,block,mvar,price_eur_mvar"
NEEDS = "hour,zone,direction,mvar"


def cleared(tmp_path, *options, **tables):
    said = varledger("market", "clear", write_tables(tmp_path / "in", **tables), "--out", tmp_path / "out", *options)
    return said, tmp_path / "out"


def assigned(out, *more):
    return set(table(out, "assignments").select("unit", "block", "mvar", *more).rows())


def test_what_clear_writes_is_what_validate_settles(tmp_path):
    folder = shutil.copytree(ROOT / "examples/market", tmp_path / "in")
    varledger("market", "clear", folder, "--out", tmp_path / "market")
    for name in ("assignments", "commitments"):
        shutil.copy(tmp_path / f"market/{name}.csv", folder)
    said = varledger("validate", folder, "--out", tmp_path / "out")
    assert "cleared first" not in said.err
    case("market-from-offers").check(tmp_path / "out")
    # SCT: 55 + 60 − 26.40 + 10 + 10, then 20 + 30 + 60 + 1,000 + 20 + 10 + 20.
    assert table(tmp_path / "out", "cost")["sct"].to_list() == ["108.60", "1160.00"]


def test_each_rejected_offer_says_why_and_the_rest_clear(tmp_path):
    faulty = {
        "MANY": ([f"A,{n},1,1," for n in range(1, 12)], "11 blocks, and at most 10 are allowed"),
        "SKIPS": (["A,1,5,1,", "A,3,5,1,"], "its blocks are not numbered 1, 2, 3 and so on"),
        "SMALL": (["A,1,0.9,1,"], "block 1 is under the least offer of 1.000 Mvar"),
        "PAYS": (["A,1,5,-1,"], "block 1 has a negative price"),
        "FINE": (["A,1,5,1.005,"], "block 1's price is not a multiple of 0.01"),
        "DEAR": (["A,1,5,500.01,"], "block 1 is above the maximum price"),
        "MIXED": (["A,1,5,1,", "B,2,5,1,"], "its blocks are in different priority groups"),
        "THIRD": (["C,1,5,1,"], "there is no priority group C"),
        "WHOLE": (["A,1,5,1,true"], "only simple, divisible offers are admitted"),
        "TINY": (["A,1,5,1,"], "it has no realtime plant of 5.000 MW or more in the zone"),
        "BASIC": (["A,1,5,1,"], "it has no realtime plant of 5.000 MW or more in the zone"),
    }
    rows = [f"{TEN},Z,gen,{unit},{block}" for unit, (blocks, _) in faulty.items() for block in blocks]
    said, out = cleared(
        tmp_path,
        *("--set", "market.max_price=500"),
        requirements=f"{NEEDS}\n{TEN},Z,gen,4.21",
        offers="\n".join([f"{OFFERS},indivisible", *rows, f"{TEN},Z,gen,GOOD,B,1,5,500,"]),
        providers="""provider,unit,service,capability,p_max_mw,u_nominal_kv
            T,TINY,realtime,ted749,4.9,400
            B,BASIC,power-factor,rd413,50,400""",
    )
    assert dict(table(out, "rejections").select("unit", "reason").rows()) == {u: why for u, (_, why) in faulty.items()}
    assert assigned(out) == {("GOOD", "1", "4.300")}
    assert "not in providers, so their plants are not checked: GOOD" in said.err


def test_a_real_time_session_takes_what_is_left_from_its_minute_and_with_notice(tmp_path):
    _, out = cleared(
        tmp_path,
        sessions="session,requested,start\nRT,2026-09-15T10:05Z,2026-09-15T10:20Z",
        requirements=f"{NEEDS},session\n{TEN},Z,gen,6,\n{TEN},Z,gen,10,RT\n{ELEVEN},Z,gen,40,RT",
        offers=f"""{OFFERS},submitted
            {TEN},Z,gen,OLD,A,1,10,2,2026-09-14T12:00Z
            {TEN},Z,gen,NEW,A,1,10,9,2026-09-15T09:00Z
            {TEN},Z,gen,NEW,A,1,10,3,2026-09-15T10:00Z
            {TEN},Z,gen,NEW,A,1,10,1,2026-09-15T10:06Z
            {TEN},Z,gen,GAS,A,1,20,0,
            {ELEVEN},Z,gen,GAS,A,1,20,0.5,""",
        thermal_units="unit,p_max_mw,p_min_mw,start_eur,notice_min\nGAS,200,80,1000,55",
    )
    # The gas unit could cover 10:20 for nothing once it starts for 11:00, but that is 15 minutes' notice.
    assert assigned(out, "hour", "session", "minute", "price_eur_mvar") == {
        ("OLD", "1", "6.000", TEN, "daily", "0", "2"),
        ("OLD", "1", "4.000", TEN, "RT", "20", "2"),
        ("NEW", "1", "6.000", TEN, "RT", "20", "3"),
        ("GAS", "1", "10.000", ELEVEN, "RT", "0", "0.5"),
    }


@pytest.mark.parametrize(("rulebook", "first"), [("po74-2026", "A"), ("sandbox-2022", "B")])
def test_equal_offers_go_by_unit_or_in_the_sandbox_by_time(rulebook, first, tmp_path):
    offers = f"{OFFERS},submitted\n{TEN},Z,gen,A,A,1,10,2,2026-09-14T12:01Z\n{TEN},Z,gen,B,A,1,10,2,2026-09-14T12:00Z"
    _, out = cleared(tmp_path, "--rules", rulebook, requirements=f"{NEEDS}\n{TEN},Z,gen,10", offers=offers)
    assert assigned(out) == {(first, "1", "10.000")}


def test_a_limit_holds_over_all_of_a_unit_s_zones(tmp_path):
    rows = [(TEN, zone, "gen", unit, "A", 1, 10, price) for zone, unit, price in ("YU1", "ZU1", "YV2", "ZW9")]
    _, out = cleared(
        tmp_path,
        requirements=f"{NEEDS}\n{TEN},Y,gen,10\n{TEN},Z,gen,10",
        offers=lines(OFFERS, rows),
        reactive_limits=f"hour,unit,direction,mvar\n{TEN},U,gen,12",
    )
    assert assigned(out, "zone") == {("U", "1", "10.000", "Z"), ("U", "1", "2.000", "Y"), ("V", "1", "8.000", "Y")}


def test_a_zone_opens_with_two_business_groups_of_which_none_is_pivotal(tmp_path):
    offers = [(TEN, zone, "gen", unit, "A", 1, 10, 1) for zone, unit in ("XA", "XB", "YA", "YC", "ZA", "ZC")]
    folder = write_tables(
        tmp_path,
        requirements=f"{NEEDS}\n{TEN},X,gen,1\n{TEN},Y,gen,10\n{TEN},Z,gen,10.1",
        offers=lines(OFFERS, offers),
        business_groups="unit,business_group\nA,One\nB,One\nC,Two",
    )
    admitted, x, y, z = varledger("market", "check", folder, expect=1).out.splitlines()
    assert admitted == "Every offer is admitted."
    assert x.startswith("X may not open") and x.endswith("(business groups: 1; pivotal: One).")
    assert y == "Y may open: no business group is pivotal."
    assert z.endswith("(business groups: 2; pivotal: One, Two).")


@pytest.mark.parametrize(
    ("needs", "offers", "uncovered", "warning"),
    [
        (f"{TEN},Z,gen,30", f"{TEN},Z,gen,A,A,1,10,2", ["20.000"], f"20 of 30 Mvar are uncovered in Z gen at {TEN}"),
        (f"{TEN},Z,gen,30", f"{TEN},Z,abs,A,A,1,10,2", ["30.000"], "30 of 30 Mvar are uncovered"),
        (f"{TEN},Z,gen,30", "", ["30.000"], "30 of 30 Mvar are uncovered"),
        (f"{TEN},Z,gen,0", f"{TEN},Z,gen,A,A,1,10,2", ["0.000"], ""),
        ("", f"{TEN},Z,gen,A,A,1,10,2", [], "there is no requirement, so there is nothing to assign"),
        ("", "", [], "there is no requirement, so there is nothing to assign"),
    ],
)
def test_an_infeasible_or_empty_market_gets_a_clear_answer(needs, offers, uncovered, warning, tmp_path):
    said, out = cleared(tmp_path, requirements=f"{NEEDS}\n{needs}", offers=f"{OFFERS}\n{offers}")
    assert table(out, "coverage")["uncovered_mvar"].to_list() == uncovered
    assert warning in said.err


def test_a_start_too_short_for_the_minimum_leaves_the_requirement_uncovered(tmp_path):
    _, out = cleared(
        tmp_path,
        *("--set", "market.min_consecutive_hours=2"),
        requirements=f"{NEEDS}\n{TEN},Z,gen,10",
        offers=f"{OFFERS}\n{TEN},Z,gen,GAS,A,1,10,2",
        thermal_units="unit,p_max_mw,p_min_mw\nGAS,200,80",
    )
    assert table(out, "coverage")["uncovered_mvar"].to_list() == ["10.000"]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"offers": None}, "there is no offers table. Add offers.csv"),
        ({"offers": f"{OFFERS}\n{TEN},Z,gen,A,A,1,ten,2"}, "offers.csv, line 2, column mvar"),
        ({"offers": f"{OFFERS}\n{TEN},Z,gen,A,A,1,10,"}, "offers.csv, line 2, column price_eur_mvar"),
        ({"offers": f"{OFFERS}\n{TEN},Z,gen,A,A,1,10,2\n{TEN},Z,gen,A,A,1,10,3"}, "offers.csv, line 3"),
        ({"requirements": f"{NEEDS}\n{TEN},Z,up,10"}, "requirements.csv, line 2, column direction"),
        ({"requirements": f"{NEEDS}\n{TEN},Z,gen,-1"}, "requirements.csv, line 2, column mvar"),
        ({"requirements": f"{NEEDS},priority_mvar\n{TEN},Z,gen,10,11"}, "line 2, column priority_mvar"),
        ({"requirements": f"{NEEDS},session\n{TEN},Z,gen,10,RT"}, "there is no session 'RT'"),
        ({"sessions": f"session,requested,start\nRT,{TEN},2026-09-15T10:11Z"}, "less than 12 minutes after"),
        ({"thermal_units": "unit,mode,p_max_mw,p_min_mw\nA,2,400,80"}, "'A' lacks a mode below 2"),
        ({"thermal_units": "unit,p_max_mw,p_min_mw,start_eur,hot_start_eur\nA,400,80,5,6"}, "column hot_start_eur"),
        ({"thermal_terms": f"hour,unit,term_eur\n{TEN},A,5"}, "thermal_units has no mode 1 of 'A'"),
    ],
)
def test_a_malformed_market_is_refused_with_its_place(tables, message, tmp_path):
    sound = {"requirements": f"{NEEDS}\n{TEN},Z,gen,10", "offers": f"{OFFERS}\n{TEN},Z,gen,A,A,1,10,2"}
    folder = write_tables(tmp_path, **{name: text for name, text in (sound | tables).items() if text})
    assert message in varledger("market", "clear", folder, expect=2).err


def test_a_rulebook_without_a_market_says_so():
    said = varledger("market", "clear", ROOT / "examples/market", "--rules", "po74-2000", expect=2)
    assert "po74-2000 has no market" in said.err


def test_the_sandbox_asks_no_breakdown_of_a_unit_with_one_plant(tmp_path):
    example = case("sandbox-settlement")
    folder = shutil.copytree(example.folder / "in", tmp_path / "in")
    table(folder, "providers").remove(provider="A2").write_csv(folder / "providers.csv")
    varledger("validate", folder, "--out", tmp_path / "out", *example.options)
    # It has all its 20 Mvar, and gives 15: 5 × 2 × 1.2.
    lines = table(tmp_path / "out", "ledger").filter(period=NOON, unit="U1").select("concept", "amount")
    assert dict(lines.rows()) == {"DCQAD": "40.00", "OPQINCAD": "-12.00"}


def test_offers_outside_the_period_are_not_checked():
    said = varledger("market", "check", ROOT / "examples/market", "--from", "2025-01-01", "--to", "2025-01-02")
    assert "there is no requirement" in said.err


def test_one_command_s_results_are_not_written_among_another_s(tmp_path):
    varledger("market", "clear", ROOT / "examples/market", "--out", tmp_path)
    before = (tmp_path / "run.json").read_bytes()
    said = varledger("validate", ROOT / "examples/market", "--out", tmp_path, expect=2)
    assert "it holds another command's results" in said.err
    assert (tmp_path / "run.json").read_bytes() == before
