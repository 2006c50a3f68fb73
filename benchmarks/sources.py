"""Prometheus and Kafka as sources, for docs/reference/benchmarks.md. Linux only.

Name prometheus or kafka to run only that. Together they take 10 minutes.
"""

import contextlib
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import httpx
import msgspec
import numpy as np
import polars as pl
import zmq
from confluent_kafka import Producer
from load import (
    ANY_PORT,
    FEATURES,
    KEYS,
    LAST,
    MODEL,
    Server,
    connected,
    in_process,
    records,
    spawning,
    with_store,
)
from tables import heading, row

SERIES, DAYS = 1000, 14
MESSAGES, ROUNDS = 1_000_000, 5
RUN = [sys.executable, "-m", "streamcov", "run", "--publish", ANY_PORT]


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def backfill(folder: Path) -> None:
    """Write each day as a block. A series is a daily cycle with noise, at a level of its own."""
    rng, end = np.random.default_rng(0), int(time.time()) // 60 * 60
    names = [f'load{{instance="host-{i}:9100",job="node"}}' for i in range(SERIES)]
    levels = rng.uniform(10, 1000, SERIES)
    for day in range(DAYS, 0, -1):
        times = end - 86_400 * day + 60 * np.arange(1, 1441)
        values = np.outer(1 + 0.2 * np.sin(2 * np.pi * times / 86_400), levels)
        values *= rng.normal(1, 0.03, values.shape)
        samples = {"name": names * len(times), "value": values.ravel(), "at": times.repeat(SERIES)}
        with (file := folder / "day.txt").open("wb") as text:
            options = {"separator": " ", "quote_style": "never", "float_precision": 2}
            pl.DataFrame(samples).write_csv(text, include_header=False, **options)
            text.write(b"# EOF\n")
        command = "promtool tsdb create-blocks-from openmetrics -q --max-block-duration=162h"
        subprocess.run([*command.split(), file, folder / "data"], check=True)


@contextlib.contextmanager
def prometheus_server(folder: Path) -> Iterator[tuple[str, int]]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    flags = f"--storage.tsdb.path={folder}/data", f"--web.listen-address={address}"
    command = "prometheus", "--config.file=/dev/null", "--storage.tsdb.retention.time=1y", *flags
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            next(line for line in server.stderr if "ready to receive" in line)
            yield address, server.pid
        finally:
            server.kill()


def fetch_only(address: str, days: int) -> float:
    """Return the seconds that a bare client takes to fetch the points and throw them away."""
    began, end = time.monotonic(), int(time.time()) // 60 * 60
    with httpx.Client(trust_env=False, timeout=60, headers={"Accept-Encoding": "identity"}) as own:
        for start in range(end - 86_400 * days, end, 21_600):
            asked = {"query": "load", "start": start, "end": start + 21_540, "step": 60}
            own.get(f"http://{address}/api/v1/query_range", params=asked).raise_for_status()
    return time.monotonic() - began


def learn(address: str, server: int, days: int, folder: Path) -> list[str]:
    flags = f"--query load --every 1m --history {days}d --preset metrics --budget 2/7d".split()
    command = [*RUN, f"prometheus://{address}", *flags, "--store", f"{folder}/{days}.db"]
    began, before = time.monotonic(), cpu_seconds(server)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        try:
            count = next(line.split()[3] for line in run.stderr if "history: learnt" in line)
            took, ours = time.monotonic() - began, cpu_seconds(run.pid)
            peak, theirs = Server("", "", run.pid).megabytes("VmHWM"), cpu_seconds(server) - before
        finally:
            run.kill()
    seconds = (f"{each:.0f}" for each in (took, fetch_only(address, days), ours, theirs))
    return [count, *seconds, f"{ours / (ours + theirs):.0%}", f"{peak:.0f}"]


def prometheus() -> None:
    with tempfile.TemporaryDirectory() as name:
        backfill(folder := Path(name))
        with prometheus_server(folder) as (address, server):
            learn(address, server, 1, folder)  # which compiles
            times = "seconds", "a bare fetch, s", "our CPU, s", "Prometheus's CPU, s"
            heading("history", "points", *times, "our share of the CPU", "peak memory, MB")
            for days in (DAYS // 2, DAYS):
                row(f"{days} days", *learn(address, server, days, folder))


def messages() -> list[bytes]:
    """Return the same records again and again, so that they fit a mock topic once packed."""
    return [msgspec.json.encode(record) for record in records(50_000)] * (MESSAGES // 50_000)


def push(inbox: str) -> None:
    ready = messages()
    with connected(zmq.PUSH, inbox) as outbox:
        for message in ready:
            outbox.send(message)
        outbox.send_json(LAST)


def broker(pipe) -> None:
    """Fill a mock cluster's topic, with each key in one partition, and go on serving it."""
    packing = {"compression.type": "zstd", "linger.ms": 1000, "batch.size": 10**7}
    packing["batch.num.messages"] = 10**6
    room = {"queue.buffering.max.messages": 0, "message.max.bytes": 10**7, "log_level": 3}
    producer = Producer({"test.mock.num.brokers": 1} | packing | room)
    (own,) = producer.list_topics("readings", 10).brokers.values()
    for count, message in enumerate(messages()):
        producer.produce("readings", message, partition=count % KEYS % 4)
    producer.flush()
    pipe.send(f"kafka://{own.host}:{own.port}/readings")
    pipe.recv()


def rate_of(outbox: str) -> float:
    """Return the records a second from a tenth of the way to nine tenths, by the alerts' rows."""
    marks: list[tuple[float, int]] = []
    with connected(zmq.SUB, outbox, "alert/") as alerts:
        for share in (0.1, 0.9):
            while (at := json.loads(alerts.recv_multipart()[1])["row"]) < share * MESSAGES:
                pass
            marks.append((time.monotonic(), at))
    return (marks[1][1] - marks[0][1]) / (marks[1][0] - marks[0][0])


def from_pull() -> float:
    with with_store() as run, in_process(push, run.inbox):
        return rate_of(run.outbox)


def from_kafka(url: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        command = [*RUN, url, *MODEL, *FEATURES, "--store", f"{folder}/s"]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
            try:
                return rate_of(
                    next(each.split()[-1] for each in run.stderr if "publishing" in each)
                )
            finally:
                run.kill()


def kafka() -> None:
    ours, theirs = spawning.Pipe()
    with in_process(broker, theirs):
        url = ours.recv()
        rates = np.array([(from_pull(), from_kafka(url)) for _ in range(ROUNDS)]).T
    heading("source", "messages a second", "against `pull+`", "least and most in a round")
    for name, found in zip(("`pull+`", "Kafka"), rates, strict=True):
        ratios = found / rates[0]
        spread = f"{ratios.min():.2f}× to {ratios.max():.2f}×"
        row(name, f"{round(np.median(found), -3):,.0f}", f"{np.median(ratios):.2f}×", spread)


if __name__ == "__main__":
    for part in (prometheus, kafka):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
