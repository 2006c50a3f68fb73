import shutil
import subprocess
import threading

import pytest
import zmq
from playwright.sync_api import sync_playwright

from tests.environment import ROOT, lacking
from tests.processes import COMMAND, PATIENCE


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
        yield playwright.chromium.launch(executable_path=chromium)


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
