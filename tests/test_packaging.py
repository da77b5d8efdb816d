"""What is shipped. No container engine runs in CI, so deploy/ is checked as text."""

import re
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pytest
import yaml

from jobs.settings import Settings
from tests.support.commands import COMMAND, ROOT, varledger
from tests.support.dashboards import DASHBOARDS

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
MANIFESTS = sorted(ROOT.glob("deploy/**/*.y*ml"))


def test_the_wheel_holds_every_file_of_the_four_packages(tmp_path):
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", tmp_path, ROOT], check=True)
    shipped = set(zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist())
    sources = (path for package in ("schemas", "pipeline", "sinks", "jobs") for path in (ROOT / package).rglob("*.*"))
    assert {path.relative_to(ROOT).as_posix() for path in sources if "__pycache__" not in path.parts} <= shipped


@pytest.mark.parametrize("arguments", [["--help"], ["validate", ROOT / "examples/small", "--out", "out"]])
def test_help_and_a_small_validate_import_no_heavy_component_and_need_no_java(arguments, tmp_path):
    command = [sys.executable, "-X", "importtime", COMMAND, *arguments]
    imported = subprocess.run(
        command, cwd=tmp_path, env={"PATH": ""}, check=True, capture_output=True, text=True
    ).stderr
    assert " polars\n" in imported
    assert not re.search(r" (pyflink|great_expectations|confluent_kafka|psycopg)\n", imported)


@pytest.mark.parametrize(("missing", "said"), [("java", "Install Java 17"), ("mvn", "Install Maven")])
def test_a_missing_tool_is_named(missing, said, tmp_path):
    if missing == "mvn":
        (tmp_path / "java").symlink_to(shutil.which("java"))
    env = {
        "PATH": str(tmp_path),
        "JAVA_HOME": "",
        "VARLEDGER_CACHE": str(tmp_path / "cache"),
        "VARLEDGER_HOME": str(tmp_path / "home"),
    }
    assert said in varledger("stack", "up", env=env, expect=2).err


def test_settings_come_from_options_then_variables_then_a_file(tmp_path):
    (tmp_path / "varledger.toml").write_text('archive = "/from/file"')
    home, variable = {"VARLEDGER_HOME": str(tmp_path)}, {"VARLEDGER_ARCHIVE": "/from/variable"}
    for options, env, place in (
        ([], home, "file"),
        ([], home | variable, "variable"),
        (["--archive", "/from/option"], home | variable, "option"),
    ):
        assert f"/from/{place}: there is no archive" in varledger("replay", *options, env=env, expect=2).err
    assert "stack up" in varledger("export", "--out", tmp_path, expect=2).err
    assert (
        "hunter2"
        not in varledger("export", "--out", tmp_path, env={"VARLEDGER_DATABASE_URL": "u:hunter2@h"}, expect=2).err
    )


@pytest.mark.parametrize("path", MANIFESTS, ids=lambda path: path.name)
def test_a_manifest_parses_and_names_real_settings_and_this_version(path):
    assert all(yaml.safe_load_all(text := path.read_text()))
    known = {*Settings.model_fields, "database_url_file", "kafka_password_file"}
    assert {name.lower() for name in re.findall(r"VARLEDGER_(\w+)", text)} <= known
    assert set(re.findall(r"image: varledger:(\S+)", text)) <= {PROJECT["version"]}


def test_compose_publishes_only_on_loopback_and_mounts_files_that_exist():
    services = yaml.safe_load((ROOT / "deploy/compose.yml").read_text())["services"].values()
    assert all(port.startswith("127.0.0.1:") for service in services for port in service.get("ports", ()))
    mounted = [
        volume.partition(":")[0] for service in services for volume in service["volumes"] if volume.startswith("./")
    ]
    assert mounted and all((ROOT / "deploy" / path).exists() for path in mounted)


def test_one_flink_version_everywhere():
    (version,) = (pin.partition("==")[2] for pin in PROJECT["dependencies"] if pin.startswith("apache-flink"))
    minor = version.rpartition(".")[0]
    assert f"FROM flink:{version}-" in (ROOT / "deploy/Dockerfile").read_text()
    assert f"flinkVersion: v{minor.replace('.', '_')}" in (ROOT / "deploy/kubernetes/flink.yaml").read_text()
    assert f"-{minor}</version>" in (ROOT / "jobs/stack/maven/flink.xml").read_text()


def test_the_dashboards_use_the_provisioned_data_sources():
    provisioned = yaml.safe_load((ROOT / "deploy/grafana/provisioning/datasources/varledger.yml").read_text())[
        "datasources"
    ]
    used = {
        (panel["datasource"]["uid"], panel["datasource"]["type"])
        for board in DASHBOARDS.values()
        for panel in board["panels"]
    }
    assert DASHBOARDS.keys() == {"fleet", "provider", "money", "health"}
    assert used == {(source["uid"], source["type"]) for source in provisioned}
