"""Mapped layouts, historians' long form, and the official files."""

import json
import shutil
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import polars as pl
import pytest

from pipeline.ingest.folder import Folder
from pipeline.settlement.prices import hourly_means
from schemas.errors import Refusal
from schemas.inputs import METERS, PRICES, TELEMETRY
from tests.support.cases import Case
from tests.support.commands import ROOT, real, table, varledger, write_tables

GREENBYTE = """
[telemetry]
time_zone = "UTC"
[telemetry.columns]
time = "Date and time"
provider = {value = "KELMARSH1"}
p_mw = {from = "Power (kW)", unit = "kW"}
q_mvar = {from = "Reactive power (kvar)", unit = "kvar"}
u_kv = {from = "Grid voltage (V)", unit = "V"}
"""


def rows_of(folder, contract, mapping="", **files):
    (folder / contract.name).mkdir(exist_ok=True)
    (folder / "mapping.toml").write_text(mapping)
    for name, content in files.items():
        (folder / contract.name / name).write_bytes(
            content if isinstance(content, bytes) else content.encode("latin-1")
        )
    return contract.stack(*Folder(folder).batches(contract))


def test_a_scada_export_through_a_mapping(tmp_path):
    lines = "".join(f"2018-01-01 {n // 6:02}:{n % 6}0:00,7.1,2057.5,-573.2,400.4\n" for n in range(18))
    export = (
        '# Exported, by SCADA\n#\n# Date and time,"Wind, m/s",Power (kW),Reactive power (kvar),Grid voltage (V)\n'
        + lines
    )
    found = rows_of(tmp_path, TELEMETRY, GREENBYTE, **{"a.csv": export})
    assert found.row(0)[:5] == (datetime(2018, 1, 1, tzinfo=UTC), "KELMARSH1", 2_058, -573, 400)
    write_tables(
        tmp_path,
        providers="provider,unit,service,capability,p_max_mw,u_nominal_kv\nKELMARSH1,U,realtime,ted749,2,0.4",
        setpoints="time,provider,mode,value",
    )
    assert "a reading every 600 s" in (said := varledger("validate", tmp_path, "--out", tmp_path / "out").err)
    assert "sampling.max_age_s" in said
    assert (
        "a reading every"
        not in varledger("validate", tmp_path, "--out", tmp_path / "out", "--set", "sampling.max_age_s=600").err
    )


def test_the_real_scada_export_gives_the_turbine_s_case(tmp_path):
    kelmarsh = Case(real("kelmarsh"))
    for name in ("providers.csv", "setpoints.csv"):
        (tmp_path / name).symlink_to(kelmarsh.folder / "in" / name)
    (tmp_path / "telemetry.csv").symlink_to(real("scada/kelmarsh-1-greenbyte.csv"))
    (tmp_path / "greenbyte.toml").write_text(GREENBYTE)
    varledger(
        "validate", tmp_path, "--mapping", tmp_path / "greenbyte.toml", "--out", tmp_path / "out", *kelmarsh.options
    )
    kelmarsh.check(tmp_path / "out")


def test_signs_quality_codes_and_a_mapping_for_each_file(tmp_path):
    mapping = """
    [[telemetry]]
    files = "north*"
    columns = {provider = {value = "N"}, q_mvar = {sign = -1}, u_kv = {quality = "uq", good = [192]}}
    [[telemetry]]
    columns = {provider = {from = "id", values = {7 = "S"}}, valid = {from = "status", good = ["OK"]}}
    """
    north = "time,p_mw,q_mvar,u_kv,uq\n2026-09-15T10:00Z,1,5,400,192\n2026-09-15T10:05Z,1,5,253,0"
    south = "time,id,p_mw,q_mvar,u_kv,status\n2026-09-15T10:00Z,7,1,5,400,ok\n2026-09-15T10:05Z,7,1,5,400,"
    found = rows_of(tmp_path, TELEMETRY, mapping, **{"north.csv": north, "south.csv": south})
    assert found.select("provider", "q_mvar", "u_kv", "valid").rows() == [
        ("N", -5_000, 400_000, True),
        ("N", -5_000, None, True),
        ("S", 5_000, 400_000, True),
        ("S", 5_000, 400_000, False),
    ]


def test_the_long_form_keeps_each_signal_s_own_age(tmp_path):
    folder = shutil.copytree(ROOT / "examples/historian", tmp_path / "in")
    outcome = varledger("validate", folder, "--out", tmp_path / "out")
    assert "the mapping lacks 1 of its tags, which were not read, such as 'SOLAR-1.TEMP'" in outcome.err
    assert table(tmp_path / "out", "samples").select("outcome", "p_mw", "q_mvar", "u_kv", "regulating").head(
        5
    ).rows() == [
        ("complies", "50.000", "20.000", "402.500", "true"),
        # A voltage of 253 with its quality bad; then a voltage 61 s old; then an I/O timeout.
        ("invalid", "50.000", "20.000", None, "true"),
        ("invalid", "50.000", "20.000", None, "true"),
        ("invalid", None, "20.000", "402.500", "true"),
        ("complies", "50.000", "20.000", "402.500", "false"),
    ]


@pytest.mark.parametrize(
    ("mapping", "said"),
    [
        ('[telemetry.columns]\np_mw = {unit = "kV"}', "kV is not a unit of p_mw"),
        ('[telemetry.columns]\np_mw = "Power"', "the column 'Power' is missing"),
        ('[telemetry.columns]\npower = "p_mw"', "the table has no column power"),
        ('time_zone = "Madrid"', "time_zone: "),
        ("[telemetri]\n", "telemetri: Extra inputs"),
    ],
)
def test_a_bad_mapping_is_refused(mapping, said, tmp_path):
    with pytest.raises(Refusal, match=said):
        rows_of(tmp_path, TELEMETRY, mapping, **{"a.csv": "time,provider,p_mw,q_mvar,u_kv\n2026-09-15T10:00Z,A,1,1,1"})


def means(folder, **files):
    return dict(hourly_means(rows_of(folder, PRICES, **files)).rows())


def test_omie_s_report_layout(tmp_path):
    labels = ";".join(f"H{hour}Q{quarter}" for hour in range(1, 25) for quarter in range(1, 5))
    report = (
        "OMIE - Mercado de electricidad;Fecha Emisión :30/09/2025 - 13:51;;"
        "01/10/2025;Precio del mercado diario (EUR/MWh);;\n\n"
        f";{labels};\nPrecio marginal en el sistema español (EUR/MWh);  1.000,10;  0,20;  -0,05;{'  7,00;' * 93}\n"
        f"Precio marginal en el sistema portugués (EUR/MWh);{'  9,00;' * 96}\n"
    )
    found = means(tmp_path, **{"report.TXT": report})
    assert (len(found), found[datetime(2025, 9, 30, 22, tzinfo=UTC)]) == (24, Decimal("251.8125"))


def test_omie_s_real_reports(tmp_path):
    found = means(tmp_path, **{path.name: path.read_bytes() for path in real("omie").iterdir()})
    assert found[datetime(2025, 9, 30, 22, tzinfo=UTC)] == Decimal("103.405")
    assert len([hour for hour in found if hour.year == 2020]) == 23
    assert found[datetime(2020, 3, 29, 1, tzinfo=UTC)] == Decimal("18.84")


def esios(indicator, as_json):
    values = [(1, "Portugal", 9.5), (3, "España", 63.25), (2, "Francia", 1)]
    when = "2025-10-26T02:00:00.000+01:00"
    if not as_json:
        rows = "".join(f"{indicator};Precio;{geo};{name};{price};{when}\n" for geo, name, price in values)
        return ("id;name;geoid;geoname;value;datetime\n" + rows).encode()
    rows = [{"value": price, "datetime": when, "geo_id": geo, "geo_name": name} for geo, name, price in values]
    return json.dumps({"indicator": {"id": indicator, "name": "Precio", "values": rows}}).encode()


@pytest.mark.parametrize("as_json", [True, False])
def test_esios_gives_spain_s_rows_of_indicator_600_only(as_json, tmp_path):
    assert means(tmp_path, export=esios(600, as_json)) == {datetime(2025, 10, 26, 1, tzinfo=UTC): Decimal("63.25")}
    with pytest.raises(Refusal, match="indicator 1001, 'Precio'"):
        means(tmp_path, export=esios(1001, as_json))


def test_esios_s_real_file_is_of_another_indicator(tmp_path):
    with pytest.raises(Refusal, match="indicator 10211, 'Precio medio horario final suma de componentes'"):
        means(tmp_path, export=next(real("esios").iterdir()).read_bytes())


@pytest.mark.parametrize("layout", ["F1", "P1D", "F5D"])
def test_simel_s_layouts(layout, tmp_path):
    found = rows_of(tmp_path, METERS, meter=next(real("simel").glob(f"{layout}_*")).read_bytes()).sort("hour")
    assert found["hour"].dt.hour().to_list() == [22, 0, 1]
    assert found.select("p_mwh", "q_mvarh").rows() == [(40_000, 5_000), (41_000, -6_000), (-200, 1_500)]


def test_simel_versions_hour_ending_labels_and_the_reactive_sign(tmp_path):
    files = {
        "F1_A.1": "A;11;2026/07/31 24:00:00;1;0;1000;0;0;0;0;0;0;1;1;\n"
        "A;11;2026/07/31 23:00:00;1;500;0;30;0;0;0;0;0;1;1;\n",
        "F5D_A.2": "A;2026/08/01 00:00;1;0;2000000;0;0;400000;100000;1;1;X;\n",
    }
    last_hour = datetime(2026, 7, 31, 21, tzinfo=UTC)
    assert rows_of(tmp_path, METERS, **files).sort("hour").rows() == [
        (last_hour - timedelta(hours=1), "A", -500, -30),
        (last_hour, "A", 2_000, 500),
    ]
    list((folder := Folder(tmp_path)).batches(METERS))
    assert "unconfirmed" in folder.warnings[0]
    switched = rows_of(tmp_path, METERS, '[meters]\nsimel_generation = "R1+R2"\ncolumns.provider.values.A = "PLANT"')
    assert switched.sort("hour").select("provider", "q_mvarh").rows() == [("PLANT", 30), ("PLANT", -500)]


def test_simel_quarters_are_summed_before_rounding_and_a_gap_or_bad_quality_leaves_no_value(tmp_path):
    def quarter(number, quality=0):
        end = datetime(2026, 7, 1, 10) + number * timedelta(minutes=15)  # noqa: DTZ001
        return f"A;11;{end:%Y/%m/%d %H:%M:%S};1;0;0;0.4;0;0;0;0;0;250;{quality};0;0;0;128;0;128;1;1\n"

    text = "".join(quarter(number, 128 * (number == 6)) for number in range(1, 12))
    found = rows_of(tmp_path, METERS, **{"P2D.0": text}).sort("hour")
    assert found.select(pl.col("hour").dt.hour(), "p_mwh", "q_mvarh").rows() == [
        (8, 2, 1_000),
        (9, 2, None),
        (10, None, None),
    ]
