import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from jobs.stack.local import Stack
from tests.support.deployments import Deployment

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    for item in items:
        if "stack" in item.fixturenames:
            item.add_marker(pytest.mark.services)


def pytest_collection_finish():
    gc.freeze()  # What has been imported stays, so no collection need go through it again.


@pytest.fixture(autouse=True, scope="session")
def _no_settings_of_the_user(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in os.environ.keys() - {"VARLEDGER_CACHE", "VARLEDGER_DEBIAN_MIRROR"}:
            if name.startswith("VARLEDGER_"):
                patch.delenv(name)
        # The tests' jobs are short, and start sooner without the optimising compiler.
        patch.setenv("JVM_ARGS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Djava.net.preferIPv4Stack=true")
        # Its threads spin at the start of every process, and nothing here uses them.
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        patch.setenv("VARLEDGER_HOME", str(tmp_path_factory.mktemp("home")))
        yield


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    """Real Kafka and TimescaleDB. If they cannot start, the tests fail."""
    local = Stack(tmp_path_factory.mktemp("stack"))
    try:
        local.up()
        assert local.record.timescale or not os.environ.get("CI"), "CI must run on TimescaleDB itself"
        yield local
    finally:
        local.down()


@pytest.fixture
def deployment(stack, tmp_path):
    return Deployment(stack, tmp_path / "home")
