"""The SENI's schemes: the thesis's own tables, the comparison, and what is refused."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal
from math import hypot

import polars as pl
import pytest

from pipeline.period import stamp
from tests.support.commands import ROOT, table, varledger, write_tables

THESIS = pl.read_csv(ROOT / "tests/cases/seni-thesis.csv", infer_schema=False)
PRINTED = THESIS.columns[THESIS.columns.index("power_factor") :]
HOUR = "2026-09-15T14:00:00Z"


def agrees(found, printed):
    """To 0.1 %, or to the two decimals that the thesis prints."""
    return abs(Decimal(found) - Decimal(printed)) <= max(abs(Decimal(printed)) / 1000, Decimal("0.005"))


@pytest.fixture(scope="module")
def thesis(tmp_path_factory):
    """The printed rows beside ours, with each table's scenario as an hour; and the hours' totals."""
    folder, first = tmp_path_factory.mktemp("thesis"), datetime(2021, 3, 1, 4, tzinfo=UTC)
    numbers = THESIS.select(pl.struct("table", "demand").rle_id()).to_series()
    rows = THESIS.with_columns(
        hour=pl.Series([stamp(first + timedelta(hours=n)) for n in numbers]), provider="generator"
    )
    write_tables(
        folder / "in",
        dispatch=rows.select("hour", "provider", "p_mw", "q_mvar").write_csv(),
        costs=rows.select("provider", "a", "b", "c").unique().write_csv(),
    )
    varledger("seni", "compare", folder / "in", "--out", folder / "out")
    both = rows.join(table(folder / "out", "comparison"), on=["hour", "provider"], suffix="_found")
    return both, table(folder / "out", "increase")


def disagreements(rows, columns):
    return [
        (row["table"], row["demand"], row["generator"], name, row[name], row[f"{name}_found"])
        for row in rows.iter_rows(named=True)
        for name in columns
        if not agrees(row[f"{name}_found"], row[name])
    ]


def test_every_column_of_tables_7_and_8(thesis):
    rows = thesis[0].filter(pl.col("table").is_in(["7", "8"]))
    assert (rows.height, len(PRINTED)) == (54, 9)
    assert disagreements(rows, PRINTED) == []


def test_the_totals_of_tables_7_and_8(thesis):
    printed = [
        ("312181.32", "0", "3135.71"),
        ("191369.67", "0", "0"),
        ("311729.04", "2250.30", "13853.22"),
        ("358529.82", "386.19", "4795.97"),
        ("170351.86", "1939.73", "8260.05"),
        ("368595.45", "1747.33", "16688.72"),
    ]
    for (active, current, proposed), (_, *found) in zip(printed, thesis[1].head(6).rows(), strict=True):
        increases = (100 * Decimal(payment) / Decimal(active) for payment in (current, proposed))
        assert all(agrees(*pair) for pair in zip(found, (active, current, proposed, *increases), strict=True))


def test_tables_9_and_10_differ_only_by_taking_the_coefficients_of_tables_7_and_8(thesis):
    rows = thesis[0].filter(pl.col("table").is_in(["9", "10"]))
    priced = ["cost_per_mvar", "current_payment", "proposed_payment"]
    assert disagreements(rows, [name for name in PRINTED if name not in priced]) == []
    assert disagreements(rows, priced)
    earlier = THESIS.filter(pl.col("table").is_in(["7", "8"]))
    for row, other in zip(rows.sort("hour", "generator").rows(named=True), earlier.rows(named=True), strict=True):
        sine = abs(float(other["q_mvar"])) / hypot(float(other["p_mw"]), float(other["q_mvar"]))
        a, b, c, q = (abs(float(row[name])) for name in ("a", "b", "c", "q_mvar"))
        # Q is printed to two decimals, which shows in c / Q where it is small.
        low, high = sorted(a * sine**2 * x + b * sine + c / x for x in (q - 0.005, q + 0.005))
        assert low - 0.005 <= float(row["cost_per_mvar"]) <= high + 0.005, row


def test_the_example_s_increase_in_operating_cost(tmp_path):
    """CMg is GAS-1's 50, so active energy is paid 200 × 50 and then 250 × 50.

    14:00  COAL-1: (60 − 50) × 2 = 20 (2); 0.01 × 0.36 × 3,600 + 10 × 0.6 × 60 + 100 = 472.96 (6).
    15:00  DIESEL-1: 30 × (80 − 50) = 900 (1); 40 × 80 × 2 × 0.4 + 30 × 80 = 4,960 (9).
           HYDRO-1: 7 × 50 = 350 (4); 24 × 50 × 2 × 0.72 + 350 = 2,078 (8).
    """
    outcome = varledger("seni", "compare", ROOT / "examples/seni", "--out", tmp_path)
    assert table(tmp_path, "increase").rows() == [
        (HOUR, "10000.00", "20.00", "472.96", "0.200", "4.730"),
        ("2026-09-15T15:00:00Z", "12500.00", "1250.00", "7038.00", "10.000", "56.304"),
    ]
    assert "all 22,500.00 USD 1,270.00 USD 7,510.96 USD 5.644 33.382" in " ".join(outcome.out.split())


def ledger(tmp_path, scheme, *options, **tables):
    folder = write_tables(tmp_path / "in", **tables)
    varledger("validate", folder, "--rules", f"seni-{scheme}", "--out", tmp_path / "out", *options)
    return set(table(tmp_path / "out", "ledger").select("period", "unit", "concept", "amount").rows())


def test_each_local_month_is_scaled_on_its_own(tmp_path):
    """Santo Domingo's months end at 04:00 UTC. H earns (80 − 50) × 2 = 60 in each.

    August's debts of 90 and 30 are halved. September has no debtor, so nothing is scaled.
    """
    august, september = "2026-09-01T03:00:00Z", "2026-09-01T04:00:00Z"
    found = ledger(
        tmp_path,
        "current",
        costs="provider,erb_mvar,ckvarh,hydro\nH,50,2,true",
        dispatch=f"hour,provider,p_mw,q_mvar\n{august},H,60,80\n{september},H,60,80",
        debtors=f"hour,provider,unavailable_mvarh,ckvarh\n{august},X,30,3\n{august},Y,10,3",
    )
    assert found == {
        *((hour, "H", "SRCT", "60.00") for hour in (august, september)),
        *((august, "X", "SRCT_DEBT", "-90.00"), (august, "X", "SRCT_SCALING", "45.00")),
        *((august, "Y", "SRCT_DEBT", "-30.00"), (august, "Y", "SRCT_SCALING", "15.00")),
    }
    assert table(tmp_path / "out", "findings").select("time", "code").rows() == [(september, "not-scaled")]


def test_the_other_side_of_each_greater_of(tmp_path):
    """QEE × CKVArh is 10 × 20 for each, against 30 × (51 − 50) (1), (81 − 80) × (50 − 40) (2) and 2 × 50 (4)."""
    found = ledger(
        tmp_path,
        "current",
        costs="provider,cvp,erb_mvar,ckvarh,recognised_mw\nF,51,30,20,\nT,40,30,20,81\nC,40,30,20,",
        dispatch=f"""hour,provider,p_mw,q_mvar,kind,marginal_cost
            {HOUR},F,30,40,forced,50
            {HOUR},T,80,40,,50
            {HOUR},C,-2,-40,condenser,50""",
    )
    assert found == {(HOUR, name, "SRCT", "200.00") for name in "FTC"}


def test_only_merit_order_has_a_band_and_its_edge_is_inside(tmp_path):
    """With the band at 0.8, both are on its edge. L lost no power, and is paid 60 × 40 × 2 × 0.2."""
    found = ledger(
        tmp_path,
        "proposed",
        "--set",
        "seni.band_power_factor=0.8",
        costs="provider,cvp\nE,40\nL,40",
        dispatch=f"hour,provider,p_mw,q_mvar,kind,p_initial_mw\n{HOUR},E,80,60,,\n{HOUR},L,80,60,limited,80",
    )
    assert found == {(HOUR, "L", "SRCT", "960.00")}


@pytest.mark.parametrize(
    ("costs", "dispatch", "said"),
    [
        (None, "A,80,60,", "there is no costs table"),
        ("B,,,,40,", "A,80,60,", "line 2, column provider: 'A' is not in costs"),
        ("A,0.01,,100,,", "A,80,60,", "column a: '0.01' leaves the costs unknown"),
        ("A,,,,,", "A,80,60,", "leaves the costs unknown"),
        ("A,,,,40,", "A,80,60,limited", "column p_initial_mw: the cell is empty"),
        ("A,,,,40,", "A,2,60,condenser", "column p_mw: '2' is positive"),
        ("A,,,,40,", "A,-2,60,forced", "column p_mw: '-2' is negative"),
        ("A,100000,0,0,,", "A,100000,100000,", "too large"),
        ("A,,,,,true", "A,80,60,", "the cost per Mvar of 'A'"),
        ("A,,,,,true", "A,80,0,", "the marginal cost of 'A'"),
    ],
)
def test_what_would_give_a_wrong_amount_is_refused(costs, dispatch, said, tmp_path):
    tables = {"costs": f"provider,a,b,c,cvp,hydro\n{costs}"} if costs else {}
    write_tables(tmp_path, dispatch=f"hour,provider,p_mw,q_mvar,kind\n{HOUR},{dispatch}", **tables)
    assert said in varledger("seni", "compare", tmp_path, expect=2).err


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--set", "seni.scheme=proposed"], "both schemes"),
        (["--from", "2026-09-15T10:00:00Z", "--to", "2026-09-15T11:00:00Z"], "nothing is dispatched"),
    ],
)
def test_a_comparison_of_nothing_is_refused(options, said):
    assert said in varledger("seni", "compare", ROOT / "examples/seni", *options, expect=2).err
