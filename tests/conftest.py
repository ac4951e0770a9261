import os
import sys

import pytest
from hypothesis import settings
from support import emulator

from gpugeo.device import open_device
from gpugeo.device.selection import working_gpu
from gpugeo.simulation.driver import numerical_settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_configure():
    """Workers that fill the machine keep to a core each, or waiting threads would spin."""
    worker, count = (os.environ.get(f"PYTEST_XDIST_WORKER{end}") for end in ("", "_COUNT"))
    cores = sorted(os.sched_getaffinity(0))
    if worker and int(count) == len(cores):
        os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})


def pytest_collection_modifyitems(items):
    """The longest tests start first, so that no worker is left alone with one at the end."""

    def minutes(item):
        marks = item.iter_markers("thorough")
        return max((mark.kwargs.get("minutes", 0) for mark in marks), default=0)

    items.sort(key=minutes, reverse=True)


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr("gpugeo.viz.section.PIXELS", 8000)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True, scope="session")
def as_in_a_run():
    with numerical_settings():
        yield


@pytest.fixture(scope="session")
def cpu():
    return open_device("cpu")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and os.environ.get("CI") and not item.get_closest_marker("gpu"):
        report.outcome, report.longrepr = "failed", "in CI only real-GPU tests may skip"
    return report


@pytest.fixture
def emulated(monkeypatch):
    """`import cupy` gives the emulator. Yields its machine, for settings and counts."""
    emulator.machine.reset()
    for name, module in emulator.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    return emulator.machine


@pytest.fixture(params=["emulated", pytest.param("real", marks=pytest.mark.gpu)])
def any_gpu(request):
    """Runs a test on the emulator, and again on real hardware if there is any."""
    if request.param == "emulated":
        request.getfixturevalue("emulated")
    elif isinstance(reason := working_gpu(), str):
        pytest.skip(f"no GPU: {reason[:40]}")
