"""What the scenarios of P.O. 7.4 (2000) leave out. Every expected value is worked from the text."""

import shutil
from datetime import date
from decimal import Decimal

import pytest

from pipeline.period import day_of, midnight
from pipeline.po74_2000.calendar import calendar
from pipeline.rulebooks.loader import load_rules
from tests.support.cases import case
from tests.support.commands import table, varledger, write_tables

OPTIONS = ("--rules", "po74-2000", "--set", "sampling.max_age_s=3599")
ENERGIES = "^(ret|pen)_.*$"


def validated(folder, *options, **tables):
    outcome = varledger("validate", write_tables(folder / "in", **tables), "--out", folder / "out", *OPTIONS, *options)
    return folder / "out", outcome.err


def verdict(out, provider):
    """Its only hour's state, and the energies that are not zero."""
    (row,) = table(out, "hours").filter(provider=provider).select("state", ENERGIES).rows(named=True)
    state = row.pop("state")
    return state, {name.removesuffix("_mvarh"): value for name, value in row.items() if Decimal(value)}


def figures(out, provider, *names):
    found = dict(table(out, "figures").filter(provider=provider).select("figure", "value").rows())
    return [found[name] for name in names]


def money(out, unit):
    return dict(table(out, "ledger").filter(unit=unit).select("concept", "amount").rows())


def readings(hour, **plants):
    """For each plant, its P, Q and U from each minute on."""
    rows = (f"{hour}:{minute:02}:00Z,{name},{said}" for name, own in plants.items() for minute, said in own.items())
    return "\n".join(["time,provider,p_mw,q_mvar,u_kv", *rows])


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        ("2026-01-14", "VVVVVV LLLL PPP LLLL PPPP LLL"),
        ("2026-03-02", "L VVVVV LLLLLL PP LLLLL PPP LL"),
        ("2026-08-31", "L VVVVV LLLLL PPPP LLLLL PPP L"),
        ("2026-02-28", "L VVVVVV LLLLLLLLLLL PPP LLL"),
        ("2026-11-28", "LL VVVVV LLLLLLLLLLLL PPP LL"),
        ("2026-06-06", "LL VVVVV LLLLL PP LLLLLLLLLL"),
        ("2026-12-08", "L VVVVVV LLLLLLLLLLL PPP LLL"),  # A holiday, on a Tuesday.
        ("2026-04-03", "LL VVVVV LLLLLLLLLLLLL PPP L"),  # Good Friday.
        ("2026-08-15", "LL VVVVV LLLLLLLLLLLLLL PP L"),  # A holiday, on a Saturday.
        ("2026-03-29", "LL VVVV LLLLLLLLLLLLL PPP L"),  # A Sunday without 02:00,
        ("2026-10-25", "LL VVVVVV LLLLLLLLLLLLL PPP L"),  # and one that has it twice.
    ],
)
def test_annex_7(day, expected):
    rules, letters = load_rules("po74-2000"), {"peak": "P", "flat": "L", "valley": "V"}
    tariffs = calendar(rules, day_of(midnight(date.fromisoformat(day))))["tariff"]
    assert "".join(map(letters.get, tariffs)) == expected.replace(" ", "")


def test_the_holidays_are_a_parameter():
    rules = load_rules("po74-2000", assignments=["calendar.holidays=2026-03-19"])
    noon = [calendar(rules, day_of(midnight(date(2026, *day))))["tariff"][12] for day in ((3, 19), (5, 1))]
    assert noon == ["flat", "peak"]


@pytest.fixture(scope="module")
def generators(tmp_path_factory):
    """200 MW each, in a leap year. At 390 kV they owe 45 Mvar, or 65 with the additional band; COQG(m) is 33.75."""
    hour, stopped = "2024-09-17T10", "0,0,390"
    banded = {
        "STARTS": {0: stopped, 45: "100,61,390"},
        "STOPS": {0: "100,65,390", 30: stopped},
        "GAP": {0: "100,41,390", 30: ",,"},
        "METERED-GAP": {0: "100,41,390", 30: ",,"},
        "MIXED": {0: "100,80,400", 30: "100,-20,400"},
        "CANCELS": {0: "100,40,400", 30: "100,-38,400"},
        "TWO-METERS": {0: "100,10,400"},
        "SILENT": {},
    }
    plain = {
        "PUMPS": {0: "-100,12,400", 30: "-100,-6,400"},
        "NINE": {0: "100,50,400", 25: "100,45,390", 45: "100,44,390"},
        "EIGHT": {0: "100,0,400", 25: "100,45,390", 40: "100,0,390"},
    }
    unusual = {"REDUCED": {0: "100,10,390"}, "LOWER": {0: "100,40,212.5"}, "OFF": {0: "100,0,390"}}
    prices = ("pqg=8784", "pqa=4392", "pqgh=2", "pqah=3", "kuqgi=2")
    return validated(
        tmp_path_factory.mktemp("generators"),
        *(part for price in prices for part in ("--set", f"prices.{price}")),
        *("--from", f"{hour}:00:00Z", "--to", "2024-09-17T11:00:00Z"),
        providers="\n".join(
            [
                "provider,unit,service,capability,p_max_mw,p_min_mw,u_nominal_kv,uc_kv,q_gen_mvar,pps",
                *(f"{name},{name},basic-voltage,synchronous,200,50,400,400,," for name in banded | plain),
                "REDUCED,REDUCED,basic-voltage,synchronous,200,50,400,400,10,",
                "LOWER,LOWER,basic-voltage,synchronous,200,50,220,220,,",
                "OFF,OFF,fixed-setpoint,synchronous,200,50,400,400,,NODE",
                "ABSORBS,ABSORBS,basic-voltage,synchronous,200,50,400,400,,",
            ]
        ),
        telemetry=readings(hour, **banded, **plain, **unusual, ABSORBS={0: "100,-40,410"}),
        setpoints=f"time,provider,mode,value\n{hour}:00:00Z,NODE,OFF,",
        additional="\n".join(["hour,provider,gen_mvar,abs_mvar", *(f"{hour}:00:00Z,{name},20,10" for name in banded)]),
        meters=f"""hour,provider,p_mwh,q_mvarh
            {hour}:00:00Z,METERED-GAP,100,41
            {hour}:00:00Z,MIXED,100,45
            {hour}:00:00Z,CANCELS,100,3
            {hour}:00:00Z,TWO-METERS,100,99""",
        reactive_meters=f"hour,provider,gen_mvarh,abs_mvarh\n{hour}:00:00Z,TWO-METERS,50,40\n{hour}:00:00Z,TYPO,1,1",
    )[0]


@pytest.mark.parametrize(
    ("provider", "state", "energies"),
    [
        # (6) CTQG = 3 × 65 / 12 = 16.25, and QG = 3 × 61 / 12 = 15.25.
        ("STARTS", "S2", {"pen_gen_additional": "1.000"}),
        # (4, 5) QG = 32.5, and COQG = (6 × 33.75 + 6 × 0) / 12.
        ("STOPS", "S1", {"ret_gen": "15.625"}),
        # Half an hour of 45 − 41 and of 20; with a meter, the whole hour.
        ("GAP", "S2", {"pen_gen_mandatory": "2.000", "pen_gen_additional": "10.000"}),
        ("METERED-GAP", "S2", {"pen_gen_mandatory": "4.000", "pen_gen_additional": "20.000"}),
        # 40 − 10 sampled and 45 metered, so QG = 1.5 × 40.
        ("MIXED", "S1", {"ret_gen": "26.250"}),
        # 20 − 19 sampled and 3 metered are not 60 − 57.
        ("CANCELS", "S1", {}),
        ("TWO-METERS", "S1", {"ret_gen": "16.250", "ret_abs": "6.250"}),
        ("SILENT", "S2", {}),
        # Five samples in the band and four at the limit. With no additional band, it earns nothing (§12.1).
        ("NINE", "S1", {}),
        # CTQG = (5 × 30 + 7 × 45) / 12 = 38.75, and QG = 3 × 45 / 12 = 11.25.
        ("EIGHT", "S2", {"pen_gen_mandatory": "27.500"}),
        # §13.1: an authorised band of 10 Mvar.
        ("REDUCED", "S1", {}),
        # Halfway from 220 to 205 kV it owes 45.
        ("LOWER", "S2", {"pen_gen_mandatory": "5.000"}),
        ("OFF", "NA", {}),
    ],
)
def test_a_generator_s_hour(generators, provider, state, energies):
    assert verdict(generators, provider) == (state, energies)


@pytest.mark.parametrize(
    ("provider", "expected"),
    [("MIXED", ["60", "0", "0", "15"]), ("CANCELS", ["22", "0", "0", "19"]), ("PUMPS", ["0", "6", "3", "0"])],
)
def test_the_four_quadrants(generators, provider, expected):
    assert figures(generators, provider, *(f"quadrant_{number}_mvarh" for number in range(1, 5))) == expected


def test_a_leap_year_has_8784_hours_and_silence_earns_nothing(generators):
    assert money(generators, "STARTS") == {"RDBA_CQG": "20.00", "RDBA_CQA": "5.00", "RUB_CAQG": "-4.00"}
    assert money(generators, "SILENT") == {}


def test_a_missing_coefficient_and_an_unknown_name_are_findings(generators):
    unsettled, unknown = table(generators, "findings").sort("code").select("code", "provider", "evidence").rows()
    assert unsettled == ("service-not-settled", "ABSORBS", "RUB_CAQA needs prices.kuqai")
    assert unknown[:2] == ("unregistered-provider", "TYPO")


@pytest.fixture(scope="module")
def consumers(tmp_path_factory):
    """A peak hour. For 100 MWh, power factors of 0.95, 0.96 and 0.98 stand for 32.868, 29.167 and 20.306 Mvarh."""
    hour = "2026-09-15T10"
    alone = {
        "LESS": {0: "-100,-10,"},
        "MORE": {0: "-100,-30,"},
        "UNFIT": {0: "-100,-40,"},
        "UNOFFERED": {0: "-100,-10,"},
        "DELIVERS": {0: "-100,50,"},
        "FIVE": {0: "-100,-20,", 50: "-100,-80,"},
        "FOUR": {0: "-100,-20,", 40: "-100,-80,"},
        "AT-FLOOR": {0: "-15,0,"},
        "METERED-LOW": {0: "-20,-20,"},
    }
    return validated(
        tmp_path_factory.mktemp("consumers"),
        *("--parameters", case("2000-consumers").folder / "parameters.toml"),
        providers="\n".join(
            [
                "provider,unit,service,capability,p_max_mw,u_nominal_kv,pps",
                *(f"{name},{name},power-factor,demand,120,220," for name in alone),
                *(f"{name},{name},fixed-setpoint,demand,12,220,GROUP" for name in ("P1", "P2")),
                "WORKS,WORKS,fixed-setpoint,demand,120,220,SITE",
                "SOLAR,SOLAR,fixed-setpoint,rd413,200,220,SITE",
            ]
        ),
        telemetry=readings(
            hour, **alone, P1={0: "-10,-5,"}, P2={0: "-10,-5,"}, WORKS={0: "-100,-30,"}, SITE={0: "-20,-30,"}
        ),
        meters=f"hour,provider,p_mwh,q_mvarh\n{hour}:00:00Z,METERED-LOW,-14,-14",
        reactive_meters=f"hour,provider,gen_mvarh,abs_mvarh\n{hour}:00:00Z,P1,0,6\n{hour}:00:00Z,P2,0,6",
        annual_offers="""provider,year,month,tariff,kind,power_factor
            LESS,2026,9,peak,A1,0.98
            MORE,2026,9,peak,A1,0.96
            UNFIT,2026,9,peak,A1,0.9""",
        daily_offers=f"""hour,provider,kind,power_factor
            {hour}:00:00Z,LESS,A1,0.96
            {hour}:00:00Z,MORE,A1,0.98
            {hour}:00:00Z,UNFIT,A1,
            {hour}:00:00Z,UNOFFERED,A1,0.98""",
    )[0]


@pytest.mark.parametrize(
    ("provider", "state", "energies"),
    [
        # (13) Up to the day's power factor: 32.868 − 29.167.
        ("LESS", "S1", {"ret_gen": "3.701"}),
        # §9: it is not held to more than it offered. §7.3: nor does an "offer" of 0.9 ease the mandatory 0.95.
        ("MORE", "S1", {}),
        ("UNFIT", "S2", {"pen_gen_mandatory": "7.132"}),
        ("UNOFFERED", "S1", {}),
        ("DELIVERS", "S1", {}),
        ("FIVE", "S1", {}),
        # (4 × 20 + 2 × 80) / 6 = 40.
        ("FOUR", "S2", {"pen_gen_mandatory": "7.132"}),
        ("AT-FLOOR", "S1", {}),
        ("METERED-LOW", "NA", {}),
        # Its two points take 20 MWh together, which allow 6.574 Mvarh. Their meters say 12.
        ("GROUP", "S2", {"pen_gen_mandatory": "5.426"}),
        # Its node's reading includes a generator.
        ("WORKS", "S1", {}),
    ],
)
def test_a_consumer_s_hour(consumers, provider, state, energies):
    assert verdict(consumers, provider) == (state, energies)


def test_a_group_shares_its_money_and_an_offer_that_does_not_count_is_a_finding(consumers):
    """5.426 × Kqgfpi 2 × PQGh 2 = 21.70."""
    assert money(consumers, "P1") == money(consumers, "P2") == {"RFP_QGH": "-10.85"}
    found = table(consumers, "findings").select("code", "provider").rows()
    assert found == [("offer-not-accepted", name) for name in ("MORE", "UNFIT", "UNOFFERED")]


def test_an_off_load_tap_has_five_days_and_without_prices_there_is_no_ledger(tmp_path):
    given, late = "2026-09-15T10:00:00Z", "2026-09-20T10:00:01Z"
    out, said = validated(
        tmp_path,
        providers="provider,unit,service,capability,p_max_mw,u_nominal_kv",
        manoeuvres=f"""time,provider,element,executed,off_load,extended_to
            {given},IN-TIME,tap,2026-09-20T10:00:00Z,true,
            {given},LATE,tap,{late},true,
            {given},EXTENDED,tap,{late},true,2026-09-22T00:00:00Z
            {given},NEVER,reactor,,,""",
    )
    states = dict(table(out, "hours").select("provider", "state").rows())
    assert states == {"IN-TIME": "S1", "LATE": "S2", "EXTENDED": "S1", "NEVER": "S2"}
    assert table(out, "findings").select("code", "provider").rows() == [
        ("late-manoeuvre", n) for n in ("LATE", "NEVER")
    ]
    assert "energies but no ledger" in said
    assert not (out / "ledger.csv").exists()


OFFER = "provider,year,month,tariff,kind,power_factor\n"
GRID = "provider,year,month,p_mw,u_kv,gen_mvar,abs_mvar\n"


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("telemetry", None, "there is no telemetry table"),
        ("annual_offers", f"{OFFER}A,2026,9,valley,A1,0.98", "takes no offer A1"),
        ("annual_offers", f"{OFFER}TYPO,2026,9,peak,A1,0.98", "line 2, column provider: 'TYPO' is neither a consumer"),
        ("offered_capacities", f"{GRID}A,2026,9,50,380,80,20", "'A' is not a generator"),
        ("offered_capacities", f"{GRID}A,2026,9,50,380,80,20\nA,2026,9,60,420,80,20", "has gaps"),
        ("manoeuvres", "time,provider,element,executed\n2026-09-15T10:00:00Z,A,tap,", "'A' is in providers"),
    ],
)
def test_a_table_that_would_be_ignored_or_misread_is_refused(name, text, said, tmp_path):
    folder = shutil.copytree(case("2000-consumers").folder / "in", tmp_path / "in")
    if text:
        write_tables(folder, **{name: text})
    else:
        (folder / f"{name}.csv").unlink()
    assert said in varledger("validate", folder, "--out", tmp_path / "out", *OPTIONS, expect=2).err
