import gc
import os

import pytest
from hypothesis import HealthCheck, settings

# The tests run in several processes, which would otherwise fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in item.fixturenames or "spark" in item.name:
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """Otherwise every full collection of garbage would go through all the libraries and all the tests."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))


def _fail_if_skipped(report):
    if report.skipped and os.environ.get("GLMCRED_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"Skipped while GLMCRED_NO_SKIPS is set: {report.longrepr}"
    return report
