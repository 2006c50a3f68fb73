"""Shared fixtures, which tests are slow, and how the tests are shared among workers."""

import logging
import os
import shutil
import subprocess
import threading

import numpy as np
import pytest
import zmq
from hypothesis import settings as hypothesis
from playwright.sync_api import sync_playwright

from streamcov import Monitor
from streamcov.config.settings import Settings
from streamcov.pipeline.pipeline import load_compiled_code
from tests.environment import ROOT, lacking
from tests.processes import COMMAND, PATIENCE

# The fixtures that are too costly for every worker to start.
ON_ONE_WORKER = {"browser", "cluster", "released", "released_0_2"}
SLOW_FIXTURES = {*ON_ONE_WORKER, "start"}
SLOW_PATHS = (
    "tests/cli/",
    "tests/engine/test_backlog.py",
    "tests/engine/test_committee.py",  # it compiles a committee of every form
    "tests/engine/test_compiling.py",
    "tests/jobs/test_select.py",
    "tests/pipeline/test_stages.py",
    "tests/release/test_0_",
    "tests/sources/test_limits.py",
    "tests/sources/test_saved_files.py",
    "tests/stats/test_bootstrap.py",
    "tests/stats/test_selection.py",
    "tests/test_benchmarks.py",
    "tests/test_docs.py",
    "tests/test_tutorials.py",
    "tests/transport/test_subscriber.py",
)
MAX_WORKERS = 8

hypothesis.register_profile("seeded", derandomize=True, database=None, deadline=None)
hypothesis.load_profile("seeded")
# Which test happens to compile must not change what it finds in the log.
logging.getLogger("streamcov.engine.kernels.progress").disabled = True


@pytest.hookimpl(tryfirst=True)  # before -m and pytest-xdist read the markers
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(SLOW_PATHS) or SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker("slow")
        for name in ON_ONE_WORKER.intersection(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group(name))
    # With the short tests last, the workers finish together.
    items.sort(key=lambda item: not item.get_closest_marker("slow"))


def pytest_xdist_auto_num_workers(config):
    """One for each core, and a spare for the slow tests, which often wait on other processes."""
    spare = config.option.markexpr != "not slow"
    return min((os.cpu_count() or 1) + spare, MAX_WORKERS)


def pytest_xdist_setupnodes():
    """Runs once, before the workers start."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # idle threads spin on a busy core
        os.environ.setdefault(name, "1")
    _fill_the_compilers_cache()


def _fill_the_compilers_cache():
    """Otherwise each worker would compile each kind of model for itself."""
    Monitor(intercept=False).update(np.eye(2), np.zeros(2))
    for settings in (
        {},
        {"ridge": 1},
        {"members": 2, "alpha": 0.1},
        {"own_lags": True, "scale": "auto"},
        {"delay": 1, "checks": ["spike"]},
        {"delay": 1, "checks": ["spike", "stuck"], "season": "1d", "max_gap": "1d"},
        {"rule": "joint", "checks": ["cost", "stuck"]},
        {"rule": "joint", "delay": 1},
        {"volatility": True, "checks": ["stuck"]},
        {"delay": 1, "checks": ["surprise", "value", "stuck"], "averages": [1], "reject_above": 9},
    ):
        load_compiled_code(Settings.of({"lags": 1} | settings))


@pytest.fixture(scope="session")
def shared():
    """Reference data that is kept beside the checkout, not in it."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        lacking("the reference data is not in ../shared")
    return folder


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        lacking("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])


@pytest.fixture
def start():
    """Starts commands in the background. One that hangs is killed, so that its test fails."""
    started = []

    def start(*arguments, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        process = subprocess.Popen([*COMMAND, *map(str, arguments)], text=True, **pipes | options)
        started.append((process, threading.Timer(PATIENCE, process.kill)))
        started[-1][1].start()
        return process

    yield start
    for process, timer in started:
        timer.cancel()
        with process:
            process.kill()


@pytest.fixture
def sockets():
    """Makes plain sockets that time out."""
    context, made = zmq.Context(), []

    def make(kind):
        made.append(context.socket(kind))
        made[-1].rcvtimeo = made[-1].sndtimeo = PATIENCE * 1000
        return made[-1]

    yield make
    context.destroy(linger=0)
