"""The real command line, and plain pyzmq sockets to talk to it."""

import json
import socket as system
import subprocess
import sys
import time

import numpy as np
import zmq

from streamcov.config.settings import Settings
from streamcov.records.messages import Parser
from tests.in_process import call_main

COMMAND = [sys.executable, "-m", "streamcov"]
PATIENCE = 90  # seconds; the first process may have to compile
ANY_PORT = "tcp://127.0.0.1:*"


def streamcov(*arguments, cwd=None, **options):
    """Run a command to its end: in this process, unless it is given `input`, `env` or the like."""
    if options:
        return spawned(*arguments, cwd=cwd, **options)
    return call_main([*map(str, arguments)], PATIENCE, cwd)


def spawned(*arguments, **options):
    """Run a command to its end in a process of its own, which takes a second or two to start."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)


def summary(*arguments, **options):
    result = streamcov("backtest", *arguments, "--json", **options)
    assert result.returncode == 0, result.stderr
    return strict_json(result.stdout)["streams"]


def parse(messages, **settings):
    return Parser.for_feed(Settings.of(settings)).parse([*messages])


def strict_json(text):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return json.loads(text, parse_constant=refuse)


def announced(process, words):
    """What follows these words in a running process's log."""
    for line in process.stderr:
        if words in line:
            return line.partition(words)[2].strip()
    raise AssertionError(f"the process ended without saying {words!r}")


def stored(store, *topics):
    result = streamcov("events", store, *(f"--topic={topic}" for topic in topics))
    assert result.returncode == 0, result.stderr
    return [strict_json(line) for line in result.stdout.splitlines()]


def free_port():
    with system.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def eventually(probe):
    """Its first true value."""
    deadline = time.monotonic() + PATIENCE
    while not (value := probe()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


def pusher(sockets, endpoint):
    socket = sockets(zmq.PUSH)
    socket.connect(endpoint)
    return socket


def receive(socket):
    topic, body = socket.recv_multipart()
    return strict_json(body) | {"topic": topic.decode()}


def receive_until(socket, **fields):
    """Messages up to and including the first that has these fields."""
    messages = [receive(socket)]
    while not fields.items() <= messages[-1].items():
        messages.append(receive(socket))
    return messages


def subscriber(sockets, endpoint, *topics):
    socket = sockets(zmq.SUB)
    for topic in topics or [""]:
        socket.subscribe(topic)
    socket.connect(endpoint)
    return socket


def price_records(count, keys=("AA",), seed=0):
    rng = np.random.default_rng(seed)
    prices = (100 * np.exp(np.cumsum(rng.standard_t(3, (count, 2)) / 100, axis=0))).tolist()
    return [
        {"t": f"day {i}", "symbol": keys[i % len(keys)], "bid": bid, "ask": ask}
        for i, (bid, ask) in enumerate(prices)
    ]


def as_csv(records):
    return "".join(
        ",".join(map(str, row)) + "\n" for row in [records[0], *map(dict.values, records)]
    )


def as_json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)
