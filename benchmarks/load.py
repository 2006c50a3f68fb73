"""A live run over loopback beside bare pyzmq loops, for docs/reference/benchmarks.md. Linux only.

Name any of rate, latency and soak to run only those. Together they take 20 minutes.
"""

import contextlib
import itertools
import multiprocessing
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec
import numpy as np
import zmq
from tables import heading, row

KEYS, WINDOW = 100, 250
MODEL = f"--key k --time t --targets y --window {WINDOW}".split()
FEATURES = ("--features", "a,b,c,d")
ANY_PORT = "tcp://127.0.0.1:*"
MESSAGES, ROUNDS = 2_000_000, 5
PATIENCE = 120_000  # milliseconds
LAST = {"k": "s0", "t": -1, "a": 0, "b": 0, "c": 0, "d": 0, "y": 1e9}  # sure to alert
spawning = multiprocessing.get_context("spawn")


def records(count: int, keys: int = KEYS) -> Iterator[dict]:
    rng = np.random.default_rng(0)
    for start in range(0, count, 10_000):
        values = rng.normal(size=(min(10_000, count - start), 5))
        values[:, 4] += values[:, :4].sum(axis=1)
        for i, (a, b, c, d, y) in enumerate(values.round(6).tolist(), start):
            yield {"k": f"s{i % keys}", "t": 0, "a": a, "b": b, "c": c, "d": d, "y": y}


@contextlib.contextmanager
def connected(kind: int, endpoint: str, *topics: str) -> Iterator[zmq.Socket]:
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.rcvtimeo = socket.sndtimeo = socket.linger = PATIENCE
        for topic in topics:
            socket.subscribe(topic)
        socket.connect(endpoint)
        yield socket


def flood(inbox: str, began, keys: int = KEYS) -> None:
    """One record a message, as fast as they are taken."""
    messages = [msgspec.json.encode(record) for record in records(MESSAGES, keys)]
    with connected(zmq.PUSH, inbox) as socket:
        began.value = time.monotonic()
        for message in messages:
            socket.send(message)
        socket.send_json(LAST)


def drip(inbox: str, rate: int, seconds: int) -> None:
    """The windows at once, and then paced records that carry the moment of their sending."""
    supply = records(KEYS * WINDOW + rate * seconds)
    with connected(zmq.PUSH, inbox) as socket:
        socket.send_json(list(itertools.islice(supply, KEYS * WINDOW)))
        start = time.monotonic() + 2
        for count, record in enumerate(supply):
            if (early := start + count / rate - time.monotonic()) > 0:  # even sleep(0) is slow
                time.sleep(early)
            socket.send(msgspec.json.encode(record | {"t": time.monotonic()}))
        socket.send_json(LAST)


def bare(pipe, forwarding: bool) -> None:
    """Receives and decodes. It answers the last record, and every tenth if it is forwarding."""
    with zmq.Context() as context, context.socket(zmq.PULL) as inbox:
        outbox = context.socket(zmq.PUB)
        pipe.send([socket.bind(ANY_PORT).addr for socket in (inbox, outbox)])
        receive, decode = inbox.recv, msgspec.json.decode
        if not forwarding:
            for _ in range(MESSAGES):
                decode(receive())
        for count in itertools.count():
            record = decode(receive())
            if type(record) is dict and (count % 10 == 0 or record == LAST):
                outbox.send_multipart([b"alert/", msgspec.json.encode({"time": record["t"]})])


class Server(msgspec.Struct):
    inbox: str
    outbox: str
    pid: int
    check: Callable[[int, int], None] = lambda records, alerts: None

    def megabytes(self, field: str) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(re.search(rf"{field}:\s*(\d+)", status)[1]) * 1024 / 1e6


@contextlib.contextmanager
def in_process(work: Callable, *arguments) -> Iterator[int]:
    process = spawning.Process(target=work, args=arguments)
    process.start()
    try:
        yield process.pid
    finally:
        process.kill()
        process.join()


@contextlib.contextmanager
def bare_loop(forwarding: bool) -> Iterator[Server]:
    ours, theirs = spawning.Pipe()
    with in_process(bare, theirs, forwarding) as pid:
        yield Server(*ours.recv(), pid)


@contextlib.contextmanager
def streamcov(*flags: str, features: tuple[str, ...] = FEATURES) -> Iterator[Server]:
    """It ends with kill -9."""
    command = [sys.executable, "-m", "streamcov", "run", f"pull+{ANY_PORT}", "--publish", ANY_PORT]
    command += [*MODEL, *features, *flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            inbox, outbox = (
                next(line.split()[-1] for line in process.stderr if words in line)
                for words in ("receiving on", "publishing on")
            )
            # A log that nobody reads would fill its pipe, and stop the run.
            threading.Thread(target=process.stderr.read, daemon=True).start()
            yield Server(inbox, outbox, process.pid, lambda *counts: check(outbox, *counts))
        finally:
            process.kill()


def check(outbox: str, records: int, alerts: int) -> None:
    """That the run's own counts show every record, and no alert that was not received."""
    latest = {}
    with connected(zmq.SUB, outbox, "frequency/") as socket:
        while len(latest) < KEYS:
            message = msgspec.json.decode(socket.recv_multipart()[1])
            latest[message["stream"]] = message
    counted = [sum(message[name] for message in latest.values()) for name in ("rows", "alerts")]
    if counted != [records + 1, alerts + 1]:
        sys.exit(f"{records + 1} records were sent and {alerts + 1} alerts came, not {counted}")


@contextlib.contextmanager
def with_store(*flags: str) -> Iterator[Server]:
    with (
        tempfile.TemporaryDirectory() as folder,
        streamcov("--store", f"{folder}/s", *flags) as run,
    ):
        yield run


def delays(socket: zmq.Socket) -> Iterator[float]:
    """For each alert before the last record's, the seconds since its time."""
    while (sent := msgspec.json.decode(socket.recv_multipart()[1])["time"]) >= 0:
        yield time.monotonic() - sent


def rate() -> None:
    servers = {
        "a bare pyzmq loop that receives and decodes": lambda: bare_loop(forwarding=False),
        "`streamcov run`": streamcov,
        "`streamcov run --store`": with_store,
    }
    rates = {name: [] for name in servers}
    for name, start in [*servers.items()] * ROUNDS:
        began = spawning.Value("d")
        with (
            start() as server,
            connected(zmq.SUB, server.outbox, "alert/") as socket,
            in_process(flood, server.inbox, began),
        ):
            alerts = sum(1 for _ in delays(socket))
            rates[name].append(MESSAGES / (time.monotonic() - began.value))
            server.check(MESSAGES, alerts)
    heading("", "messages a second", "against the bare loop", "least and most in a round")
    base = np.array(next(iter(rates.values())))
    for name, found in rates.items():
        ratios = found / base
        spread = f"{ratios.min():.2f}× to {ratios.max():.2f}×"
        row(name, f"{round(np.median(found), -3):,.0f}", f"{np.median(ratios):.2f}×", spread)


def latency() -> None:
    servers = {
        "a bare forwarding loop": lambda: bare_loop(forwarding=True),
        "`streamcov run`": lambda: streamcov("--alpha", "0.1"),
        "`streamcov run --store`": lambda: with_store("--alpha", "0.1"),
    }
    found = {name: [] for name in servers}
    for name, start in [*servers.items()] * 3:
        with (
            start() as server,
            connected(zmq.SUB, server.outbox, "alert/") as socket,
            in_process(drip, server.inbox, 1000, 15),
        ):
            found[name] += delays(socket)
    heading("from send to alert", "p50, ms", "against the bare loop", "p99, ms", "alerts")
    base = np.median(next(iter(found.values())))
    for name, seconds in found.items():
        median, tail = (f"{1000 * np.percentile(seconds, p):.2f}" for p in (50, 99))
        row(name, median, f"{np.median(seconds) / base:.1f}×", tail, len(seconds))


def soak() -> None:
    """With a subscriber that never reads, and a store that fills in the first minutes."""
    with (
        tempfile.TemporaryDirectory() as folder,
        streamcov("--store", f"{folder}/s", "--retention-mb", "10") as run,
        connected(zmq.SUB, run.outbox, ""),
        connected(zmq.SUB, run.outbox, "alert/") as socket,
        in_process(drip, run.inbox, 10_000, 600),
    ):
        began, alerts, memory, sizes = time.monotonic(), 0, [], []
        waits, longest = [], []
        for alerts, delay in enumerate(delays(socket), 1):  # noqa: B007
            waits.append(delay)
            if time.monotonic() - began > 60 * (len(memory) + 1):
                memory.append(f"{run.megabytes('VmRSS'):.0f}")
                sizes.append(f"{sum(f.stat().st_size for f in Path(folder).iterdir()) / 1e6:.0f}")
                longest.append(f"{1000 * max(waits):,.0f}")
                waits.clear()
        run.check(KEYS * WINDOW + 10_000 * 600, alerts)
    heading("minute", *map(str, range(1, len(memory) + 1)))
    row("memory, MB", *memory)
    row("store, MB", *sizes)
    row("the slowest alert, ms", *longest)


if __name__ == "__main__":
    for part in (rate, latency, soak):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
