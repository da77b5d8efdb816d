"""A table as people really save it gives what the clean one gives. What is ambiguous is refused."""

import gzip
import io
import re
import zipfile
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal

from pipeline.ingest import containers, text
from pipeline.ingest.folder import Folder
from schemas.errors import Refusal
from schemas.inputs import BY_NAME, METERS, PARAMETERS, PROVIDERS, TELEMETRY
from tests.support.cases import CASES
from tests.support.commands import ROOT

MADRID = ZoneInfo("Europe/Madrid")

IN_NO_CASE = {
    "awards": "time,provider,direction,mvar,price_eur_mvarh 2026-09-15T10:20:00Z,A,gen,2.5,3.25",
    "breakdowns": "time,provider,direction,mvar 2026-09-15T10:20:00Z,A,gen,2.5 2026-09-15T11:00:00Z,A,abs,4",
    "sessions": "session,requested,start RT,2026-09-15T10:05:00Z,2026-09-15T10:20:00Z",
    "schedules": "hour,unit,mode 2026-09-15T10:00:00Z,U,2",
    "reactive_limits": "hour,unit,direction,mvar 2026-09-15T10:00:00Z,U,gen,2.5",
    "breakdown_shares": "provider,share A,0.25 B,0.75",
    "reactive_meters": "hour,provider,gen_mvarh,abs_mvarh 2026-09-15T10:00:00Z,A,2.5,0 2026-09-15T11:00:00Z,A,1,4",
}


def samples():
    """For each table, the cells of the widest example that the cases have, with a Spanish name in it."""
    found = {name: [line.split(",") for line in text.split()] for name, text in IN_NO_CASE.items()}
    folders = [ROOT / "examples/border", *(one.folder / "in" for one in CASES if "autumn" not in str(one.folder))]
    for path in (path for folder in folders for path in folder.iterdir()):
        rows = [line.split(",") for line in path.read_text().splitlines()[:40]]
        if len(rows) > 1 and len(rows[0]) >= len(found.get(path.stem, [[]])[0]):
            named = [
                [
                    f"Peñón {cell}" if name in ("provider", "unit") else cell
                    for name, cell in zip(rows[0], row, strict=True)
                ]
                for row in rows[1:]
            ]
            found[path.stem] = [rows[0], *named]
    return found


SAMPLES = samples()


def joined(rows, delimiter=",", end="\n"):
    return "".join(delimiter.join(row) + end for row in rows)


def cellwise(rows, pattern, change):
    return [rows[0], *([change(cell) if re.fullmatch(pattern, cell) else cell for cell in row] for row in rows[1:])]


def commas(rows):
    return cellwise(rows, r"-?\d+\.\d+", lambda cell: cell.replace(".", ","))


def local_times(rows, spelling):
    return cellwise(rows, r"\d{4}-.*Z", lambda cell: datetime.fromisoformat(cell).astimezone(MADRID).strftime(spelling))


def spanish(rows):
    names = {
        "time": "Fecha y hora",
        "hour": "Hora",
        "provider": "Instalación",
        "unit": "Unidad de programación",
        "mode": "Modo",
    }
    names |= {
        "p_mw": "Potencia activa (MW)",
        "q_mvar": "Potencia reactiva [Mvar]",
        "u_kv": "Tensión (kV)",
        "value": "Valor",
    }
    names |= {
        "valid": "Válido",
        "regulating": "Regulando",
        "service": "Servicio",
        "eur_mwh": "Precio (€/MWh)",
        "p_mwh": "Energía activa (MWh)",
    }
    flagged = cellwise(rows, "true|false", {"true": "VERDADERO", "false": "FALSO"}.get)
    return [[names.get(name, name) for name in rows[0]], *flagged[1:]]


def workbook(rows):
    book = xlsxwriter.Workbook(data := io.BytesIO())
    book.add_worksheet("Notes").write(0, 0, "Exported on Tuesday")
    sheet, as_time = book.add_worksheet(), book.add_format({"num_format": "dd/mm/yyyy hh:mm:ss"})
    sheet.write(1, 1, "A title")
    for number, row in enumerate(rows, 3):
        for position, cell in enumerate(row, 1):
            if re.fullmatch(r"\d{4}-.*Z", cell):
                sheet.write_datetime(
                    number, position, datetime.fromisoformat(cell).astimezone(MADRID).replace(tzinfo=None), as_time
                )
            elif cell:
                sheet.write(
                    number,
                    position,
                    float(cell) if re.fullmatch(r"-?[\d.]+", cell) else {"true": True, "false": False}.get(cell, cell),
                )
    book.close()
    return data.getvalue()


def zipped(*contents):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._part", b"\0\5")
        for number, content in enumerate(contents):
            archive.writestr(f"export/part{number}.csv", content)
    return data.getvalue()


VARIANTS = {
    "bom.csv": lambda rows: joined(rows).encode("utf-8-sig"),
    "utf-16.txt": lambda rows: joined(rows, "\t", "\r\n").encode("utf-16"),
    "utf-16 unmarked.csv": lambda rows: joined(rows).encode("utf-16-be"),
    "no last line end.csv": lambda rows: joined(rows).rstrip("\n").encode("utf-16"),
    "old mac.csv": lambda rows: joined(rows, end="\r").encode(),
    "spanish excel.csv": lambda rows: (
        "sep=;\r\n" + joined(spanish(local_times(commas(rows), "%d/%m/%Y %-H:%M:%S,%f")), ";", "\r\n")
    ).encode("cp1252"),
    "semicolons and points.csv": lambda rows: joined(rows, ";").encode(),
    "tabs and commas.tsv": lambda rows: joined(commas(rows), "\t").encode(),
    "quoted commas.csv": lambda rows: joined([[f'"{cell}"' for cell in row] for row in commas(rows)]).encode(),
    "local times.csv": lambda rows: joined(local_times(rows, "%Y-%m-%d %H:%M:%S.%f")).encode(),
    "offsets.csv": lambda rows: joined(local_times(rows, "%d.%m.%y %H:%M:%S.%f %z")).encode(),
    "padded and reversed.csv": lambda rows: joined(
        [[f" {c} " for c in reversed(row)] for row in [[n.upper() for n in rows[0]], *rows[1:]]]
    ).encode(),
    "trailing delimiter.csv": lambda rows: joined([rows[0], *([*row, ""] for row in rows[1:])]).encode(),
    "titles and repeats.csv": lambda rows: (
        "Informe, de prueba\n\n" + joined([*rows[:2], [""] * len(rows[0])]) + "\n" + joined([rows[0], *rows[2:]])
    ).encode(),
    "workbook.xlsx": workbook,
    "gzip.csv.gz": lambda rows: gzip.compress(joined(rows).encode()),
    "two parts.zip": lambda rows: zipped(joined(rows[:2]), joined([rows[0], *rows[2:]], ";")),
}


def read(folder, table, data, suffix="csv", mapping=""):
    folder.mkdir(exist_ok=True)
    (folder / f"{table.name}.{suffix}").write_bytes(data if isinstance(data, bytes) else data.encode())
    (folder / "mapping.toml").write_text(mapping)
    return table.stack(*Folder(folder).batches(table))


def test_there_is_a_sample_of_every_table():
    assert SAMPLES.keys() == BY_NAME.keys() - {PARAMETERS.name}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_of_any_table_reads_as_the_clean_file(variant, tmp_path):
    for name, rows in SAMPLES.items():
        clean = read(tmp_path / "clean", BY_NAME[name], joined(rows))
        assert clean.height == len(rows) - 1
        assert_frame_equal(
            read(tmp_path / "saved", BY_NAME[name], VARIANTS[variant](rows), variant.partition(".")[2]), clean
        )


def test_chunks_may_end_anywhere(tmp_path, monkeypatch):
    rows = SAMPLES["telemetry"]
    rows = [rows[0], *rows[1:] * 8]
    clean = read(tmp_path / "clean", TELEMETRY, joined(rows))
    monkeypatch.setattr(text, "_CHUNK_BYTES", 1_001)
    for variant in ("utf-16.txt", "spanish excel.csv", "old mac.csv", "quoted commas.csv"):
        assert_frame_equal(read(tmp_path / "saved", TELEMETRY, VARIANTS[variant](rows)), clean)
    with pytest.raises(Refusal, match=f"line {len(rows) + 1}, column p_mw"):
        read(tmp_path / "saved", TELEMETRY, joined([*rows, [rows[1][0], "A", "x", *rows[1][3:]]]))


HEADER = "time;provider;p_mw;q_mvar;u_kv\n"


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1.066;-2,5;400", (1_066_000, -2_500, 400_000)),
        ("1.066;-2.5;400", (1_066, -2_500, 400_000)),
        ("1,066;2;400", (1_066, 2_000, 400_000)),
        ("1.066,5;−2;400", (1_066_500, -2_000, 400_000)),
        ("1 066,5;1E-3;400", (1_066_500, 1, 400_000)),
        ("1.066;2.000;400.000", (1_066, 2_000, 400_000)),
        ("I/O Timeout;Bad Input;NaN", (None, None, None)),
    ],
)
def test_numbers_go_by_what_the_file_shows(cells, expected, tmp_path):
    rows = read(tmp_path, TELEMETRY, f"{HEADER}2026-09-15T10:00Z;A;{cells}")
    assert rows.select("p_mw", "q_mvar", "u_kv").row(0) == expected


def test_a_unit_in_the_header_is_converted(tmp_path):
    rows = read(tmp_path, TELEMETRY, "Fecha;Hora;provider;P (kW);q_var;Tensión [V]\n15/09/2026;12:00;A;2057,5;-500;400")
    assert rows.select("time", "p_mw", "q_mvar", "u_kv").row(0) == (
        datetime(2026, 9, 15, 10, tzinfo=UTC),
        2_058,
        -1,
        400,
    )


@pytest.mark.parametrize(
    ("data", "cause", "option"),
    [
        (
            f"{HEADER}2026-09-15T10:00Z;A;1.066;2;400",
            "line 2, column p_mw: '1.066' may be a decimal or a thousand",
            'decimal = "."',
        ),
        (f"{HEADER}09/15/2026 12:00;A;1;2;400", "seems to have the month first", 'date_order = "mdy"'),
        (f"{HEADER}09/05/2026 1:00 PM;A;1;2;400", "seems to have the month first", 'date_order = "mdy"'),
        (f"{HEADER}2026-10-25 02:05;A;1;2;400", "the clock change repeats", 'time_zone = "UTC"'),
        (
            f"{HEADER}2026-09-15T10:00Z;Peña;1;2;400".encode("cp850"),
            "line 2: this is neither UTF-8 nor",
            'encoding = "cp850"',
        ),
        (f"{HEADER}1789466400;A;1;2;400", "is not a time", 'time_format = "epoch_s"'),
        (f"{HEADER}2026-09-15T10:00Z;A;Fallo;2;400", "is not a number", 'missing = ["Fallo"]'),
        (
            HEADER.replace("u_kv", "Tensión") + "2026-09-15T10:00Z;A;1;2;400",
            "does not say its unit",
            '[telemetry.columns]\nu_kv = {from = "Tensión", unit = "V"}',
        ),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(data, cause, option, tmp_path):
    with pytest.raises(Refusal) as refused:
        read(tmp_path, TELEMETRY, data)
    assert cause in str(refused.value)
    assert re.findall(r"(\w+) = ", option)[-1] in str(refused.value)
    assert read(tmp_path, TELEMETRY, data, mapping=option).height == 1


def test_a_date_that_could_be_either_way_is_read_day_first_with_a_warning(tmp_path):
    assert read(tmp_path, TELEMETRY, f"{HEADER}01/02/2026 01:00;A;1;2;400")["time"][0] == datetime(
        2026, 2, 1, tzinfo=UTC
    )
    list((folder := Folder(tmp_path)).batches(TELEMETRY))
    assert "is read with the day first" in folder.warnings[0]


AUTUMN = [f"{hour:02}:{minute:02}" for hour in (1, 2, 2, 3) for minute in range(0, 60, 5)]


@pytest.mark.parametrize("order", ["by time", "by provider", "backwards", "flagged"])
def test_the_repeated_hour_is_told_apart_by_order_or_by_a_flag(order, tmp_path):
    rows = [
        (f"25/10/2026 {clock}", name, str(number), "0", "400") for number, clock in enumerate(AUTUMN) for name in "AB"
    ]
    rows = {
        "by time": rows,
        "by provider": sorted(rows, key=lambda row: row[1]),
        "backwards": rows[::-1],
        "flagged": sorted((*row, str(int(int(row[2]) < 24))) for row in rows),
    }[order]
    found = read(
        tmp_path, TELEMETRY, HEADER.replace("\n", ";Estación\n" if order == "flagged" else "\n") + joined(rows, ";")
    )
    minutes = (pl.col("time") - datetime(2026, 10, 24, 23, tzinfo=UTC)).dt.total_minutes()
    assert found.height == 96
    assert found.select((minutes == pl.col("p_mw") // 1000 * 5).all()).item()


def test_the_repeated_hour_sorted_by_the_clock_is_refused(tmp_path):
    with pytest.raises(Refusal, match="the order of the rows does not say which"):
        read(tmp_path, TELEMETRY, HEADER + "".join(f"25/10/2026 {clock};A;1;0;400\n" for clock in sorted(AUTUMN)))


def test_hours_named_by_their_end(tmp_path):
    rows = "hour;provider;p_mwh;q_mvarh\n2026/07/31 24:00;A;1;0\n2026/08/01 00:00;B;1;0\n"
    with pytest.raises(Refusal, match='labels = "end"'):
        read(tmp_path, METERS, rows)
    assert set(read(tmp_path, METERS, rows, mapping='labels = "end"')["hour"]) == {
        datetime(2026, 7, 31, 21, tzinfo=UTC)
    }
    repeated = "hour,provider,p_mwh,q_mvarh\n" + "".join(f"2026-10-25 0{hour}:00,A,1,0\n" for hour in (1, 2, 2, 3))
    assert read(tmp_path, METERS, repeated)["hour"].dt.hour().to_list() == [23, 0, 1, 2]


def test_a_workbook_s_date_in_valid_to_includes_its_day(tmp_path):
    rows = [
        ["provider", "unit", "service", "capability", "p_max_mw", "u_nominal_kv", "valid_to"],
        ["A", "U", "realtime", "ted749", "9", "30", "2026-09-14T22:00:00Z"],
    ]
    assert read(tmp_path, PROVIDERS, workbook(rows), "xlsx")["valid_to"][0] == datetime(2026, 9, 15, 22, tzinfo=UTC)


def far_corner():
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "time")
        sheet.write(1_000_000, 16_000, 1)
    return data.getvalue()


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (lambda: HEADER.encode() + b"1" * (2 << 20), "line 2: the line is over 1,048,576 bytes"),
        (lambda: b"a," * 5_000, "it has 5,001 columns"),
        (lambda: gzip.compress(HEADER.encode() + (b" " * 9_999 + b"\n") * 5_000), "it unpacks to more than"),
        (lambda: zipped(bytes(50 << 20)), "it unpacks to more than"),
        (lambda: gzip.compress(joined(SAMPLES["telemetry"]).encode())[:-30], "it cannot be unpacked"),
        (far_corner, "a sheet spans 1,000,001 rows and 16,001 columns"),
    ],
)
def test_the_limits(data, said, tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "_ALWAYS_ALLOWED", 1 << 20)
    with pytest.raises(Refusal, match=said):
        read(tmp_path, TELEMETRY, data())
