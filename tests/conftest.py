import importlib.util
import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("cefem", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("cefem")

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("CEFEM_SHARED", ROOT.parent / "shared"))


@pytest.fixture(scope="session")
def shared():
    """Find one of other people's files, which the project does not carry, or skip."""

    def find(relative):
        if not (SHARED / relative).exists():
            pytest.skip(f"third-party file {relative} is absent; CEFEM_SHARED names its folder")
        return SHARED / relative

    return find


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    with threadpool_limits(1):
        yield


def pytest_runtest_setup(item):
    if item.get_closest_marker("firedrake") and importlib.util.find_spec("firedrake") is None:
        pytest.skip("Firedrake is not installed; scripts/install-firedrake builds it")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """Where Firedrake is required, its tests may not be skipped for any reason."""
    report = yield
    is_required = os.environ.get("CEFEM_REQUIRE_FIREDRAKE") and item.get_closest_marker("firedrake")
    if report.skipped and is_required:
        report.outcome = "failed"
        report.longrepr = f"CEFEM_REQUIRE_FIREDRAKE is set, but this was skipped: {report.longrepr}"
    return report
