import shutil
import subprocess

import pytest

from tests.cli.feeds.runs import ENVIRONMENT, PUBLISH
from tests.environment import lacking
from tests.processes import (
    announced,
    receive_until,
    subscriber,
)


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    """For 127.0.0.1, with its key in the same file."""
    path = tmp_path_factory.mktemp("tls") / "loopback.pem"
    if not shutil.which("openssl"):
        lacking("openssl is not installed")
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout - -addext"
    arguments = [*command.split(), "subjectAltName=IP:127.0.0.1"]
    path.write_bytes(subprocess.run(arguments, capture_output=True, check=True).stdout)
    return path


@pytest.fixture
def monitor(start, sockets):
    """Starts a run, and returns it and a subscriber to it once it is ready."""

    def monitor(*arguments, **environment):
        run = start("run", *arguments, *PUBLISH, env=ENVIRONMENT | environment)
        socket = subscriber(sockets, announced(run, "publishing on"), "verdict/", "status/")
        receive_until(socket, state="ready")
        return run, socket

    return monitor
