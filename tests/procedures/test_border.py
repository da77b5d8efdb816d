"""P.O. 7.4 §9 and §10.4, through `border`. Times are minutes from START, two hours before a quarter ends in Madrid."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.support.commands import table, varledger, write_tables
from tests.support.manuals import follow_manual

START = datetime(2026, 9, 30, 20, tzinfo=UTC)
HOSTILE = "<script>alert(1)</script>"
HEADERS = {
    "pilot_nodes": "node,zone,u_nominal_kv",
    "pilot_voltages": "time,node,u_kv",
    "transformers": "transformer,operator,zone,distribution_kv,"
    "on_load_taps,remote_control,meshed,lowest_tap,highest_tap",
    "transformer_readings": "time,transformer,tap,automatic,q_mvar,u_kv",
    "border_instructions": "time,zone,measure,scenario,operator",
    "border_impediments": "transformer,start,end,reason",
    "border_actions": "time,zone,kind,description",
}


def at(minutes):
    return f"{START + timedelta(minutes=minutes):%Y-%m-%dT%H:%M:%SZ}"


def write(folder, **tables):
    return write_tables(folder, **{name: "\n".join([HEADERS[name], *rows]) for name, rows in tables.items()})


def trace(name, changes, end=90, every=1):
    """A row every so many minutes, with the cells of the last change. After a change to None there are no rows."""
    for minute in range(min(changes), end + 1, every):
        if (cells := changes[max(since for since in changes if since <= minute)]) is not None:
            yield f"{at(minute)},{name},{cells}"


NORMAL, NO_DATA = "normal", "no-data"
OVER, FAR_OVER, UNDER, FAR_UNDER = (
    f"{m} {side}" for side in ("over", "under") for m in ("coordination", "exceptional")
)
# The 2025 figure's thresholds in kV, the state at each, and the state a volt beyond it.
THRESHOLDS = [
    *((400, 420, NORMAL, OVER), (400, 435, OVER, FAR_OVER), (400, 380, NORMAL, UNDER), (400, 374.8, UNDER, FAR_UNDER)),
    *((220, 234.96, NORMAL, OVER), (220, 245.96, OVER, FAR_OVER)),
    *((220, 204.6, NORMAL, UNDER), (220, 198, UNDER, FAR_UNDER)),
]
# For each zone: its nominal voltage, each node's changes, and the state from each minute on.
ZONES = {
    "14 minutes": (400, [{0: 400, 10: 425, 24: 400}], {0: NORMAL}),
    "15 minutes": (400, [{0: 400, 10: 425, 25: 400}], {0: NORMAL}),
    "16 minutes": (400, [{0: 400, 10: 425, 26: 400}], {0: NORMAL, 25: OVER, 26: NORMAL}),
    "a dip": (400, [{0: 425, 10: 420, 11: 425}], {0: NORMAL, 26: OVER}),
    "rising": (400, [{0: 425, 20: 436, 50: 425, 60: 400}], {0: NORMAL, 15: OVER, 35: FAR_OVER, 50: OVER, 60: NORMAL}),
    "a brief low": (220, [{0: 200, 20: 190, 34: 200}], {0: NORMAL, 15: UNDER}),
    "a swing": (400, [{0: 425, 10: 378}], {0: NORMAL, 25: UNDER}),
    "one of two": (400, [{0: 400}, {0: 425}], {0: NORMAL, 15: OVER}),
    "in turns": (400, [{0: 425, 10: 400}, {0: 400, 10: 425, 30: 400}], {0: NORMAL, 15: OVER, 30: NORMAL}),
    "silence": (400, [{0: 425, 21: None, 50: 425}], {0: NORMAL, 15: OVER, 35: NO_DATA, 50: NORMAL, 65: OVER}),
    "a short gap": (400, [{0: 425, 1: None, 15: 425}], {0: NORMAL, 15: OVER}),
    "not valid": (400, [{0: 425, 10: "", 12: 425}], {0: NORMAL, 10: NO_DATA, 12: NORMAL, 27: OVER}),
    "one is silent": (400, [{0: None}, {0: 400}], {0: NORMAL}),
    "never heard": (400, [{0: None}], {0: NO_DATA}),
}
for nominal, edge, on_it, past_it in THRESHOLDS:
    for kv, state in ((edge, on_it), (round(edge + (0.001 if edge > nominal else -0.001), 3), past_it)):
        ZONES[f"{kv} kV"] = (nominal, [{0: kv}], {0: NORMAL} | ({} if state == NORMAL else {15: state}))


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    """From the two required tables alone."""
    folder = tmp_path_factory.mktemp("states")
    nodes = [(f"{zone} {n}", zone, kv, own) for zone, (kv, traces, _) in ZONES.items() for n, own in enumerate(traces)]
    write(
        folder / "in",
        pilot_nodes=[f"{node},{zone},{kv}" for node, zone, kv, _ in nodes],
        pilot_voltages=[row for node, *_, changes in nodes for row in trace(node, changes)][::-1],
    )
    assert "those of 2025" in varledger("border", folder / "in", "--out", folder / "out").err
    return folder / "out"


@pytest.mark.parametrize("zone", ZONES)
def test_a_zone_s_states(states, zone):
    rows, expected = table(states, "border_states").filter(zone=zone), ZONES[zone][2]
    found = [(start, " ".join(filter(None, state))) for start, *state in rows["start_time", "state", "scenario"].rows()]
    assert found == [(at(minute), state) for minute, state in expected.items()]
    assert rows["end_time"].to_list() == [at(minute) for minute in (*list(expected)[1:], 90)]


def test_a_zone_without_transformers_still_has_its_minutes(states):
    rows = table(states, "border_quarters")["zone", "operator", "coordination_min", "exceptional_min", "no_data_min"]
    assert {("rising", "(none)", "30", "15", "0"), ("silence", "(none)", "45", "0", "15")} <= set(rows.rows())


# Instructed from minute 20 to 80. A reading is tap, automatic, Q into transmission, and kV of a 100 kV network.
AUTO, OFF = "5,true,20,102", "5,false,20,102"
ABSORBING = "5,false,-20,98"
ON_AT_35 = f"automatic regulation was on at {at(35)}"
CONDUCT = {
    "cuts injection": (OVER, {0: AUTO, 25: OFF, 30: "6,false,8,103"}, "followed", "moved against the injection"),
    "both at once": (OVER, {0: AUTO, 25: "6,false,8,103"}, "followed", "moved against the injection"),
    "cuts absorption": (UNDER, {0: ABSORBING, 30: "4,false,-8,97"}, "followed", "moved against the absorption"),
    "off in time": (OVER, {0: AUTO, 35: "5,false,-5,102"}, "followed", "no lasting injection"),
    "off too late": (OVER, {0: AUTO, 40: "5,false,-5,102"}, "not-followed", ON_AT_35),
    "off between readings": (OVER, {0: AUTO, 35: None, 40: "5,false,-5,102"}, "followed", "no lasting injection"),
    "on again": (OVER, {0: OFF, 30: "6,false,8,103", 60: AUTO}, "not-followed", f"was on at {at(60)}"),
    "idle": (OVER, {0: OFF}, "not-followed", "no tap was moved against the injection"),
    "idle under": (UNDER, {0: ABSORBING}, "not-followed", "no tap was moved against the absorption"),
    "already helping": (UNDER, {0: OFF}, "followed", "no lasting absorption"),
    "brief injection": (OVER, {0: ABSORBING, 50: OFF, 60: ABSORBING}, "followed", "no lasting injection"),
    "lasting injection": (OVER, {0: ABSORBING, 50: OFF, 65: ABSORBING}, "not-followed", "no tap was moved"),
    "wrong way": (OVER, {0: OFF, 30: "4,false,30,101"}, "not-followed", "increased the injection"),
    "regulator's move": (OVER, {0: AUTO, 25: "4,false,40,101", 40: "5,false,30,102"}, "followed", "moved against"),
    "moved beforehand": (OVER, {0: OFF, 20: "6,false,8,103"}, "not-followed", "no tap was moved"),
    "stepped down": (OVER, {-20: OFF, -10: "6,false,8,103"}, "followed", "moved against the injection"),
    "instructed anew": (OVER, {-20: OFF, -10: "6,false,8,103"}, "not-followed", "no tap was moved"),
    "last tap": (OVER, {0: "21,false,20,102"}, "excused", "its last tap"),
    "at 1.07": (OVER, {0: "5,true,20,107"}, "not-followed", ON_AT_35),
    "over 1.07": (OVER, {0: "5,true,20,107.001"}, "excused", "beyond its limit"),
    "at 0.93": (UNDER, {0: "5,true,-20,93"}, "not-followed", ON_AT_35),
    "under 0.93": (UNDER, {0: "5,true,-20,92.999"}, "excused", "beyond its limit"),
    "further over": (OVER, {0: "5,false,20,108", 40: "6,false,8,109"}, "not-followed", "already beyond its limit"),
    "further under": (UNDER, {0: "5,false,-20,92", 40: "4,false,-8,91"}, "not-followed", "already beyond its limit"),
    "frozen": (FAR_OVER, {0: OFF}, "followed", "no tap was moved"),
    "frozen in time": (FAR_OVER, {0: OFF, 35: "6,false,8,103"}, "followed", "no tap was moved"),
    "frozen between readings": (FAR_OVER, {0: OFF, 35: None, 40: "6,false,8,103"}, "followed", "no tap was moved"),
    "not frozen": (FAR_OVER, {0: OFF, 40: "6,false,8,103"}, "not-followed", f"a tap was moved at {at(40)}"),
    "freed": (FAR_OVER, {0: OFF, 80: "6,true,8,103"}, "followed", "no tap was moved"),
    "exceptional over 1.07": (FAR_OVER, {0: "5,true,20,108"}, "not-followed", ON_AT_35),
    "exceptional under 0.93": (FAR_UNDER, {0: "5,false,0,92", 50: "6,false,0,93"}, "not-followed", "a tap was moved"),
    "silent": (OVER, {0: None}, "unknown", "there is no reading"),
    "not valid": (OVER, {0: ",,,"}, "unknown", "there is no reading"),
    "impeded": (OVER, {0: AUTO}, "excused", "its operator reported: a fault"),
    "impeded and silent": (OVER, {0: None}, "excused", "its operator reported: a fault"),
    "impeded at first": (OVER, {0: AUTO}, "not-followed", f"was on at {at(50)}"),
    "lifted at once": (OVER, {0: AUTO}, "excused", "the time to carry it out"),
    "36 kV": (OVER, {0: "5,true,20,36"}, "not-followed", ON_AT_35),
    "35 kV": (OVER, {0: "5,true,20,35"}, "not-applicable", "under 36 kV"),
    **dict.fromkeys(("off-load", "local", "radial"), (OVER, {0: AUTO}, "not-applicable", "on meshed networks")),
}
EQUIPMENT = {
    **{"36 kV": "36,,,", "35 kV": "35.999,,,"},
    **{"off-load": "100,false,,", "local": "100,,false,", "radial": "100,,,false"},
}


@pytest.fixture(scope="module")
def conduct(tmp_path_factory):
    """Each transformer has an operator of its own name."""
    folder = tmp_path_factory.mktemp("conduct")
    write(
        folder / "in",
        pilot_nodes=["N,Z,400"],
        pilot_voltages=trace("N", {0: 425}),
        transformers=[f"{name},{name},Z,{EQUIPMENT.get(name, '100,,,')},1,21" for name in CONDUCT],
        transformer_readings=[row for name, case in CONDUCT.items() for row in trace(name, case[1], every=5)],
        border_instructions=[
            *(f"{at(20)},Z,{case[0].replace(' ', ',')},{name}" for name, case in CONDUCT.items()),
            *(f"{at(35)},Z,normal,,lifted at once", f"{at(80)},Z,normal,,"),
            *(f"{at(-20)},Z,coordination,over,{name}" for name in ("stepped down", "instructed anew")),
            *(f"{at(0)},Z,exceptional,over,stepped down", f"{at(0)},Z,normal,,instructed anew"),
        ],
        border_impediments=[
            *(f"{name},{at(30)},{at(80)},a fault" for name in ("impeded", "impeded and silent")),
            *(f"impeded,{at(-90)},{at(-60)},a drill", f"impeded at first,{at(0)},{at(50)},works"),
        ],
    )
    varledger("border", folder / "in", "--out", folder / "out", expect=1)
    return table(folder / "out", "border_compliance")


@pytest.mark.parametrize("name", CONDUCT)
def test_a_transformer_s_verdict(conduct, name):
    (row,) = conduct.filter(transformer=name, start_time=at(20)).rows(named=True)
    instruction, _, verdict, reason = CONDUCT[name]
    assert (f"{row['measure']} {row['scenario']}", row["verdict"]) == (instruction, verdict)
    assert reason in row["reason"]


def test_tap_moves_are_counted_within_the_instruction(conduct):
    moves = {name: int(count) for name, count in conduct["transformer", "tap_moves"].rows()}
    assert [moves[name] for name in ("cuts injection", "regulator's move", "moved beforehand", "freed")] == [1, 2, 0, 0]


@pytest.fixture(scope="module")
def two_quarters(tmp_path_factory):
    """The quarter ends at minute 120. The first instruction crosses it, though its overvoltage does not."""
    return write(
        tmp_path_factory.mktemp("quarters"),
        pilot_nodes=["N,NORTH,400", "S,SOUTH,220"],
        pilot_voltages=[
            *trace("N", {0: 400, 45: 425, 110: 400, 165: 370, 220: 400}, 240, 5),
            *trace("S", {0: 220, 85: 240, 150: 220}, 240, 5),
        ],
        transformers=[f"T1,{HOSTILE},NORTH,100,,,,,", f"T2,{HOSTILE},NORTH,100,,,,,", "T3,B,NORTH,100,,,,,"],
        transformer_readings=[
            *trace("T1", {0: ABSORBING}, 240, 5),
            *trace("T2", {0: ABSORBING, 130: AUTO, 140: ABSORBING}, 240, 5),
        ],
        border_instructions=[
            f"{at(minute)},NORTH,{measure},,"
            for minute, measure in ((60, "coordination"), (140, "normal"), (180, "exceptional"), (220, "normal"))
        ],
        border_actions=[
            *(f"{at(50)},NORTH,prior,reactor in", f"{at(119)},NORTH,prior,line out", f"{at(120)},NORTH,other,{HOSTILE}")
        ],
    )


def supervised(folder, out, *options, expect=1):
    varledger("border", folder, "--out", out, *options, expect=expect)
    return table(out, "border_quarters"), table(out, "border_compliance")


def test_the_report_splits_at_madrid_s_quarter(two_quarters, tmp_path):
    report, _ = supervised(two_quarters, tmp_path)
    assert [" ".join(row) for row in report.drop("start_time").rows()] == [
        # Minutes of coordination, exceptional and no data; instructions; the four verdicts; prior and other actions.
        f"2026-Q3 NORTH {HOSTILE} 50 0 0 1 1 1 0 0 2 0",
        "2026-Q3 NORTH B 50 0 0 1 0 0 0 1 2 0",
        "2026-Q3 SOUTH (none) 20 0 0 0 0 0 0 0 0 0",
        f"2026-Q4 NORTH {HOSTILE} 0 40 0 1 2 0 0 0 0 1",
        "2026-Q4 NORTH B 0 40 0 1 0 0 0 1 0 1",
        "2026-Q4 SOUTH (none) 30 0 0 0 0 0 0 0 0 0",
    ]
    page = (tmp_path / "border.html").read_text()
    assert "<script" not in page
    assert all(text in page for text in ("2026-Q3", "2026-Q4", "reactor in", "&lt;script&gt;", "only a part"))


@pytest.mark.parametrize(("quarter", "days", "hours"), [("2026-Q3", 92, 0), ("2026-Q4", 92, 1)])
def test_a_quarter_on_its_own_has_the_same_figures(two_quarters, tmp_path, quarter, days, hours):
    together, verdicts = supervised(two_quarters, tmp_path / "both")
    alone, own = supervised(two_quarters, tmp_path / "one", "--quarter", quarter)
    assert alone.drop("no_data_min").rows() == together.filter(quarter=quarter).drop("no_data_min").rows()
    assert set(own.rows()) <= set(verdicts.rows())
    # The last reading holds for 15 minutes, and October has an hour more.
    assert int(alone["no_data_min"][0]) == (days * 24 + hours) * 60 - (135 if hours else 120)


def test_thresholds_are_parameters(tmp_path):
    folder = write(tmp_path / "in", pilot_nodes=["N,Z,400"], pilot_voltages=trace("N", {0: 425}))
    report, _ = supervised(folder, tmp_path / "out", "--set", "border.coordination_over_400_pu=1.0625", expect=0)
    assert report["coordination_min"].to_list() == ["0"]


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({"pilot_voltages": None}, (), "there is no pilot_voltages table"),
        ({"pilot_voltages": []}, (), "the readings span no time"),
        ({"pilot_voltages": [f"{at(0)},N,high"]}, (), "line 2, column u_kv"),
        ({"pilot_voltages": [f"{at(0)},{{M}},400"]}, (), "line 2, column node: '{M}' is not in pilot_nodes"),
        ({"pilot_nodes": ["N,Z,132"]}, (), "'132' is not 220 or 400"),
        ({"transformers": ["T,A,Y,100,,,,,"]}, (), "column zone: 'Y' is not in pilot_nodes"),
        ({"border_actions": [f"{at(0)},Y,prior,reactor in"]}, (), "column zone: 'Y' is not in pilot_nodes"),
        ({"transformer_readings": [f"{at(0)},U,{AUTO}"]}, (), "'U' is not in transformers"),
        ({"border_impediments": [f"T,{at(9)},{at(0)},works"]}, (), "line 2, column end"),
        ({"border_instructions": [f"{at(0)},Z,coordination,over,B"]}, (), "it is for no transformer in 'Z'"),
        ({"border_instructions": [f"{at(0)},Z,coordination,,"]}, (), "Give its scenario"),
        ({"border_instructions": [f"{at(0)},Z,panic,,"]}, (), "line 2, column measure"),
        ({}, ("--quarter", "2026-Q5"), "does not say the period"),
        ({}, ("--from", at(60), "--to", at(0)), "the period ends before it starts"),
        ({}, ("--rules", "sandbox-2022"), "sandbox-2022 has no measures for the distribution border"),
    ],
)
def test_input_that_cannot_be_used_is_refused(tmp_path, tables, options, message):
    good = {"pilot_nodes": ["N,Z,400"], "pilot_voltages": trace("N", {0: 400}), "transformers": ["T,A,Z,100,,,,,"]}
    write(tmp_path, **{name: rows for name, rows in (good | tables).items() if rows is not None})
    assert message in varledger("border", tmp_path, *options, expect=2).err


def test_the_manual_s_example(tmp_path):
    follow_manual("border.md", tmp_path, expect=1)
