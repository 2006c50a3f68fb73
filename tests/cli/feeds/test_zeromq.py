"""ZeroMQ over IPv6, and requests that break its rules."""

import socket as system

import pytest
import zmq

from streamcov import Subscriber
from tests.processes import ANY_PORT, PATIENCE, announced, stored


def has_ipv6():
    try:
        system.create_server(("::1", 0), family=system.AF_INET6).close()
    except OSError:
        return False
    return True


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
def test_a_source_and_a_subscriber_can_use_ipv6(start, sockets, tmp_path):
    feed = sockets(zmq.XPUB)
    feed.ipv6 = True
    feed.bind("tcp://[::1]:*")
    publishing = ["--publish", "tcp://[::1]:*", "--wait-for-subscribers", 1, "--verdicts"]
    run = start("run", f"sub+{feed.last_endpoint.decode()}", *publishing, "--store", tmp_path / "s")
    with Subscriber(announced(run, "publishing on"), topics=["verdict/"]) as subscriber:
        feed.recv()
        feed.send_json({"v": 3})
        assert next(iter(subscriber))["observed"] == {"v": 3}


def test_a_request_with_no_delimiter_does_not_keep_the_run_from_stopping(start, sockets, tmp_path):
    run = start("run", f"pull+{ANY_PORT}", "--publish", ANY_PORT, "--store", tmp_path / "s")
    client = sockets(zmq.DEALER)
    client.connect(announced(run, "replaying on"))
    announced(run, "publishing on")
    client.send_multipart([b"", b'{"topic": "x"}'])
    client.recv_multipart()
    client.send(b'{"topic": "x"}')
    client.poll(300)
    run.terminate()
    assert run.wait(PATIENCE / 3) == 0 and stored(tmp_path / "s")[-1]["state"] == "stopped"
