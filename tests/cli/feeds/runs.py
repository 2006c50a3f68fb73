"""What the runs of the feed tests are given."""

import os

from tests.processes import (
    ANY_PORT,
)

SECRET = 'p@ss/w:rd&"#1'
ENVIRONMENT = os.environ | {"FEED_SECRET": SECRET, "MQTT_USER": "ada", "MQTT_PASSWORD": SECRET}
PUBLISH = ["--publish", ANY_PORT, "--wait-for-subscribers", 1, "--verdicts"]


def log_of(run):
    run.terminate()
    assert run.wait() == 0
    return run.stderr.read()
