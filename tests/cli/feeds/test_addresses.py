"""What is wrong with a feed is said in one line."""

import subprocess

import pytest

from tests.processes import (
    ANY_PORT,
    COMMAND,
    streamcov,
)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("mqtt://ada:${NOT_SET}@127.0.0.1/a", "the environment variable NOT_SET"),
        ("mqtt://ada:hunter2@127.0.0.1", "needs a topic filter"),
        ("mqtt://127.0.0.1/a/#/b", "needs a topic filter"),
        ("mqtt://ada:hunter2/x@127.0.0.1/a", "needs a host"),
        ("ws://127.0.0.1/a#b", "cannot have a #"),
        ("ws://127.0.0.1:99999", "needs a host"),
        ("amqp://ada:hunter2@127.0.0.1", "cannot read from amqp://"),
    ],
)
def test_a_wrong_url_is_named_without_its_password(source, message):
    result = streamcov("run", source, "--publish", ANY_PORT)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 2 and message in line and "hunter2" not in line


@pytest.mark.parametrize(
    ("library", "arguments", "extra"),
    [
        ("paho", ["run", "mqtt://127.0.0.1/a", "--publish", ANY_PORT], "mqtt"),
        ("websockets", ["run", "ws://127.0.0.1", "--publish", ANY_PORT], "websocket"),
        ("uvicorn", ["dashboard"], "web"),
    ],
)
def test_a_missing_extra_is_one_line_with_the_command(library, arguments, extra):
    code = f"import sys; sys.modules[{library!r}] = None; from streamcov.cli import main; main()"
    result = subprocess.run([COMMAND[0], "-c", code, *arguments], capture_output=True, text=True)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 2 and line.endswith(f"pip install '.[{extra}]'")
