"""What the sandbox's scenarios leave out: the cost limit, the held setpoint, and refusals."""

import shutil

from tests.support.cases import case
from tests.support.commands import table, varledger, write_tables

PLANT = "provider,unit,service,capability,p_max_mw,u_nominal_kv,q_abs_mvar\nA,U,realtime,ted749,100,400,40"
SANDBOX = ("--rules", "sandbox-2022")


def test_each_local_week_and_month_is_held_to_twice_the_mean_overcost(tmp_path):
    """Of 3,650 € a year, a week may cost 2 × 70 and a month 2 × 310. 22:00 UTC starts Monday 1 June in Madrid."""
    folder = write_tables(
        tmp_path / "in",
        providers=PLANT,
        telemetry="time,provider,p_mw,q_mvar,u_kv\n2026-05-31T21:00:00Z,A,0,0,400\n2026-05-31T22:00:00Z,A,0,0,400",
        setpoints="time,provider,mode,value",
        assignments="""hour,zone,direction,unit,block,mvar,price_eur_mvar
            2026-05-31T21:00:00Z,Z,gen,U,1,10,14
            2026-05-31T22:00:00Z,Z,gen,U,1,1,140.01""",
    )
    varledger("validate", folder, "--out", tmp_path / "out", *SANDBOX)
    costs = ("market", "costs", "--results", tmp_path / "out")
    printed = varledger(*costs, "--set", "cost_limit.yearly_overcost=3650", expect=1).out
    assert [" ".join(line.split()) for line in printed.strip().splitlines()[2:]] == [
        "week 2026-05-25 within 140.00 € 140.00 €",
        "week 2026-06-01 over the limit 140.01 € 140.00 €",
        "month 2026-05-01 within 140.00 € 620.00 €",
        "month 2026-06-01 within 140.01 € 620.00 €",
    ]
    assert "over" not in varledger(*costs, "--set", "cost_limit.yearly_overcost=3651").out
    assert "cost_limit.yearly_overcost" in varledger(*costs, expect=2).err


def test_a_setpoint_is_held_for_an_hour_and_without_assignments_there_is_no_ledger(tmp_path):
    """Annex 2. Q stays at 10: it meets the held 10, and then misses the default of 0 by 10, over n = 12."""
    folder = write_tables(
        tmp_path / "in",
        providers=f"{PLANT}\nD,U,realtime,demand,100,400,",
        telemetry="time,provider,p_mw,q_mvar,u_kv\n2026-09-15T10:00:00Z,A,50,10,400\n2026-09-15T11:00:00Z,A,50,10,400",
        setpoints="time,provider,mode,value,valid\n2026-09-15T09:59:00Z,A,Q,10,true\n2026-09-15T10:00:00Z,A,Q,30,false",
        additional="hour,provider,gen_mvar,abs_mvar\n2026-09-15T10:00:00Z,A,20,0\n2026-09-15T11:00:00Z,A,20,0",
    )
    said = varledger("validate", folder, "--out", tmp_path / "out", *SANDBOX, "--set", "sampling.max_age_s=3599").err
    hours = table(tmp_path / "out", "hours").filter(provider="A")
    assert hours.select("state", "pen_gen_additional_mvarh").rows() == [("S1", "0.000"), ("S2", "10.000")]
    figures = table(tmp_path / "out", "figures").filter(hour="2026-09-15T11:00:00Z")
    assert dict(figures.select("figure", "value").rows()) == {
        "pen_gen_sum_mvar": "120",
        "pen_abs_sum_mvar": "0",
        "n_gen": "12",
        "n_abs": "0",
    }
    assert "no assignments table" in said
    assert "D is demand and has no q_abs_mvar" in said
    assert not (tmp_path / "out/ledger.csv").exists()


def test_a_module_s_readings_must_be_of_a_module_and_of_all_of_them(tmp_path):
    example = case("sandbox-node-and-modules")
    folder = shutil.copytree(example.folder / "in", tmp_path / "in")
    header = "time,provider,module,q_mvar"
    write_tables(folder, module_readings=f"{header}\n2026-09-15T10:00:00Z,H,wind,25")
    assert (
        "'H' has no module 'wind'"
        in varledger("validate", folder, *example.options, "--out", tmp_path / "out", expect=2).err
    )
    write_tables(folder, module_readings=f"{header}\n2026-09-15T10:00:00Z,H,solar,25")
    varledger("validate", folder, *example.options, "--out", tmp_path / "out")
    assert set(table(tmp_path / "out", "hours").filter(provider="H")["state"]) == {"S2"}
