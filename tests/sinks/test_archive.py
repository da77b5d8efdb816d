import json
from datetime import timedelta

import boto3
import polars as pl
import pytest
from moto.server import ThreadedMotoServer

from pipeline.period import HOUR, Period, stamp
from pipeline.rulebooks.rules import Rules
from schemas.errors import Refusal
from schemas.inputs import ADDITIONAL, PROVIDERS, SETPOINTS, SIGNAL_TABLES, TELEMETRY
from sinks.archive import upkeep
from sinks.archive.manifest import digest
from sinks.archive.reading import Archive
from sinks.archive.source import ArchiveSource
from tests.support.archives import Filler
from tests.support.commands import assert_same_results, varledger
from tests.support.fleets import PERIOD, rough_fleet, write_fleet

SPAN = ["--from", stamp(PERIOD.start), "--to", stamp(PERIOD.end)]
FRAMES = rough_fleet(3)


def fill(location):
    filler = Filler(location).add({table: rows for table, rows in FRAMES.items() if table not in SIGNAL_TABLES})
    for part in range(3):
        filler.add({table: FRAMES[table].gather_every(3, part) for table in SIGNAL_TABLES})
    return filler


@pytest.fixture(scope="module")
def from_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    varledger("validate", write_fleet(folder / "in", FRAMES), "--out", folder / "out", *SPAN)
    return folder / "out"


@pytest.fixture
def archive(tmp_path):
    fill(tmp_path / "archive")
    return tmp_path / "archive"


@pytest.fixture
def bucket(monkeypatch):
    """An S3-compatible server on loopback."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    settings = {"ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}", "DEFAULT_REGION": "us-east-1"}
    for name, value in (
        settings | {"ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test", "EC2_METADATA_DISABLED": "true"}
    ).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    boto3.setup_default_session()
    boto3.client("s3").create_bucket(Bucket="records")
    yield "s3://records/archive"
    server.stop()


@pytest.mark.parametrize("where", ["tmp_path", "bucket"])
def test_a_replay_equals_validate_before_and_after_compaction(where, request, from_files, tmp_path):
    location = f"{request.getfixturevalue(where)}/a"
    filler = fill(location)
    for name in ("before", "after"):
        varledger("replay", "--archive", location, "--out", tmp_path / name, *SPAN)
        assert_same_results(tmp_path / name, from_files)
        varledger("archive", "compact", "--all", "--archive", location)
        varledger("archive", "verify", "--archive", location)
        varledger("archive", "account", "--archive", location)
    assert (tmp_path / "before/run.json").read_bytes() == (tmp_path / "after/run.json").read_bytes()
    # The gate goes on after a compaction, and only until another gate takes over.
    filler.add({TELEMETRY: FRAMES[TELEMETRY].head(1)})
    Filler(location)
    with pytest.raises(Refusal, match="another gate"):
        filler.add({TELEMETRY: FRAMES[TELEMETRY].head(1)})
    varledger("archive", "verify", "--archive", location)


def test_rows_are_kept_by_day_with_their_position_and_arrival(archive):
    assert sorted(path.name for path in (archive / "telemetry").iterdir()) == ["2026-09-15", "2026-09-16"]
    rows = pl.read_parquet(archive / "telemetry/*/*.parquet")
    assert rows.height == FRAMES[TELEMETRY].height
    assert rows.select("kafka_topic", "kafka_partition", "kafka_offset").unique().sort("kafka_offset").rows() == [
        ("varledger.telemetry", 0, offset) for offset in range(3)
    ]
    assert rows["arrival"].null_count() == 0


@pytest.mark.parametrize("damage", ["flip", "remove"])
def test_a_damaged_file_is_refused_by_name(archive, damage, tmp_path):
    victim = next((archive / "telemetry/2026-09-16").iterdir())
    data = victim.read_bytes()
    victim.write_bytes(data[:99] + bytes([data[99] ^ 1]) + data[100:]) if damage == "flip" else victim.unlink()
    assert str(victim) in varledger("archive", "verify", "--archive", archive, expect=1).out
    assert str(victim) in varledger("replay", "--archive", archive, "--out", tmp_path / "out", *SPAN, expect=2).err
    assert not (tmp_path / "out").exists()
    # Another day does not need it.
    varledger("replay", "--archive", archive, "--out", tmp_path / "out", *SPAN[:2], "--to", stamp(PERIOD.start + HOUR))


@pytest.mark.parametrize("rehashed", [False, True])
def test_a_rewritten_manifest_entry_breaks_the_chain(archive, rehashed):
    entry = archive / "manifest/000000000003.json"
    stated, _, body = entry.read_text().strip().partition(" ")
    body = json.dumps(json.loads(body) | {"files": []})
    entry.write_text(f"{digest(body.encode()) if rehashed else stated} {body}\n")
    assert f"00000000000{3 + rehashed}.json" in varledger("archive", "verify", "--archive", archive, expect=1).out


def test_a_chain_cut_short_is_caught_by_a_hash_noted_earlier(archive):
    head = varledger("archive", "verify", "--archive", archive).last_line.split()[-1]
    max((archive / "manifest").iterdir()).unlink()
    assert "cut short" in varledger("archive", "verify", "--archive", archive, "--head", head, expect=1).out


def test_a_lost_offset_is_found(tmp_path):
    filler = Filler(tmp_path).add({TELEMETRY: FRAMES[TELEMETRY]})
    filler.writer.commit({}, filler.writer.state.model_copy(update={"offsets": {"telemetry/0": 2}}))
    filler.add({TELEMETRY: FRAMES[TELEMETRY]})
    assert "offset 2 where 1 should be" in varledger("archive", "account", "--archive", tmp_path, expect=1).out


def test_files_of_a_commit_that_did_not_finish_are_swept(tmp_path):
    filler = Filler(tmp_path)
    filler.writer.manifest.append = None
    with pytest.raises(TypeError):
        filler.add({TELEMETRY: FRAMES[TELEMETRY]})
    assert list(tmp_path.rglob("*.parquet"))
    Filler(tmp_path)
    assert not list(tmp_path.rglob("*.parquet"))


def test_a_message_replaces_or_retracts_the_rows_about_its_subjects(tmp_path):
    filler = fill(tmp_path)
    before = filler.archive.now()
    filler.add({PROVIDERS: FRAMES[PROVIDERS].filter(provider="A").with_columns(valid_from=PERIOD.start)})
    filler.add({ADDITIONAL: FRAMES[ADDITIONAL].head(1)}, retract=True)
    now = filler.archive.now()
    assert filler.archive.current(PROVIDERS, now).filter(provider="A")["valid_from"].to_list() == [PERIOD.start]
    assert filler.archive.current(PROVIDERS, before).filter(provider="A")["valid_from"].to_list() == [None]
    assert filler.archive.current(ADDITIONAL, now).height == FRAMES[ADDITIONAL].height - 1


def test_a_provider_s_replay_opens_only_its_own_files_and_finds_an_old_setpoint(tmp_path, monkeypatch):
    monkeypatch.setattr(upkeep, "_FILE_ROWS", 20)
    old = FRAMES[SETPOINTS].head(1).with_columns(provider=pl.lit("D"), mode=pl.lit("Q"), value=7, valid=True)
    frames = {
        PROVIDERS: FRAMES[PROVIDERS],
        TELEMETRY: FRAMES[TELEMETRY],
        SETPOINTS: FRAMES[SETPOINTS].filter(pl.col("provider") != "D"),
    }
    filler = Filler(tmp_path).add(frames)
    for days in (40, 80):
        filler.add({SETPOINTS: old.with_columns(pl.col("time") - timedelta(days), value=pl.lit(days, pl.Int64))})
    varledger("archive", "compact", "--all", "--archive", tmp_path)
    archive, opened = Archive.existing(str(tmp_path)), []
    content = archive.content
    monkeypatch.setattr(archive, "content", lambda file: opened.append(file) or content(file))
    source = ArchiveSource(archive, archive.now(), Rules(), ["D"])
    assert source.history(PERIOD.start)[SETPOINTS]["value"].to_list() == [40]
    source.signals(Period(PERIOD.start, PERIOD.start + HOUR))
    assert {file.providers for file in opened if file.table == "telemetry"} == {("D", "D")}
    assert min(file.first for file in opened if file.table == "setpoints") > PERIOD.start - timedelta(41)
