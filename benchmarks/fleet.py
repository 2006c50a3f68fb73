"""Many streams beside a few: a table of docs/reference/benchmarks.md. Linux only.

Name any of backtests, live, memory and idle to run only those. Together they take 25 minutes.
"""

import itertools
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import msgspec
import numpy as np
import polars as pl
import zmq
from load import (
    FEATURES,
    LAST,
    MESSAGES,
    MODEL,
    WINDOW,
    Server,
    connected,
    delays,
    flood,
    in_process,
    records,
    spawning,
    streamcov,
)
from speed import stream
from tables import heading, row

FEW, MANY, ROUNDS = 100, 10_000, 3
MINUTE = 60


def backtests(folder: Path) -> None:
    X, y = stream(rows := 3_000_000, 5)
    frame = pl.DataFrame(X, list("abcd")).with_columns(y=y, t=pl.int_range(rows))
    for suffix, write in (("parquet", pl.DataFrame.write_parquet), ("csv", pl.DataFrame.write_csv)):
        times = {1: [], MANY: []}
        for keys in times:
            write(
                frame.with_columns(k=pl.format("s{}", pl.col("t") % keys)),
                folder / f"{keys}.{suffix}",
            )
        for keys in [*times] * ROUNDS:
            command = [
                "-m",
                "streamcov",
                "backtest",
                folder / f"{keys}.{suffix}",
                *MODEL,
                *FEATURES,
            ]
            began = time.monotonic()
            subprocess.run([sys.executable, *command], check=True, capture_output=True)
            times[keys].append(time.monotonic() - began)
        one, many = (min(found) for found in times.values())
        what = f"a backtest of 3 million rows of {suffix}: 1 key, and {MANY:,}"
        row(what, f"{one:.1f} s", f"{many:.1f} s", f"{many / one:.2f}×")


def fill(run: Server, keys: int, each: int) -> None:
    """Give every stream so many records, and wait until they have been judged."""
    supply = records(keys * each, keys)
    with (
        connected(zmq.SUB, run.outbox, "alert/s0/") as socket,
        connected(zmq.PUSH, run.inbox) as out,
    ):
        out.sndhwm = 1
        while some := list(itertools.islice(supply, 100)):
            out.send(msgspec.json.encode(some))
        out.send_json(LAST)
        list(delays(socket))


def seconds_to_start(store: Path) -> float:
    began = time.monotonic()
    with streamcov("--store", str(store)):
        return time.monotonic() - began


def live(folder: Path) -> None:
    rates, fresh, resumed = {FEW: [], MANY: []}, [], []
    for keys in [*rates] * ROUNDS:
        with tempfile.TemporaryDirectory(dir=folder) as place:
            store, began = Path(place) / "s", spawning.Value("d")
            with streamcov("--store", str(store)) as run:
                fill(run, keys, WINDOW + 50)
                with (
                    connected(zmq.SUB, run.outbox, "alert/") as socket,
                    in_process(flood, run.inbox, began, keys),
                ):
                    list(delays(socket))
                    rates[keys].append(MESSAGES / (time.monotonic() - began.value))
            if keys == MANY:
                size = sum(file.stat().st_size for file in Path(place).iterdir())
                fresh.append(seconds_to_start(Path(place) / "new"))
                resumed.append(seconds_to_start(store))
    few, many = (np.median(found) for found in rates.values())
    shown = (f"{round(rate, -3):,.0f} a second" for rate in (few, many))
    row(f"live with a store: {FEW} keys, and {MANY:,}", *shown, f"{many / few:.2f}×")
    usual, slow = np.median(fresh), np.median(resumed)
    what = f"a start: with a new store, and with those {MANY:,} streams' ({size / 1e6:.0f} MB)"
    row(what, f"{usual:.1f} s", f"{slow:.1f} s", f"{slow / usual:.1f}×")


def memory(folder: Path) -> None:
    for most, features, what in ((MANY, FEATURES, "d = 5"), (10 * MANY, (), "no features")):
        peaks = []
        for keys in (FEW, most):
            store = folder / f"{keys} with {what}"
            with streamcov("--store", str(store), features=features) as run:
                fill(run, keys, max(2 * WINDOW + 10, 1_000_000 // keys))
                peaks.append(run.megabytes("VmHWM"))
        each = f"{1000 * (peaks[1] - peaks[0]) / (most - FEW):.0f} kB a stream more"
        what = f"peak memory with a store and {what}: {FEW} keys, and {most:,}"
        row(what, *(f"{peak:,.0f} MB" for peak in peaks), each)


def idle(folder: Path) -> None:
    def written(run: Server) -> int:
        return int(re.search(r"\bwrite_bytes: (\d+)", Path(f"/proc/{run.pid}/io").read_text())[1])

    rates = []
    for keys in (FEW, 3000):
        with streamcov("--store", f"{folder}/idle {keys}") as run:
            fill(run, keys, WINDOW + 10)
            time.sleep(MINUTE)  # in which it stores the readings around the last incidents
            before = written(run)
            time.sleep(MINUTE)
            rates.append((written(run) - before) / MINUTE)
    row(
        f"disk writes when idle: {FEW} keys, and 3,000",
        *(f"{r:,.0f} B a second" for r in rates),
        "",
    )


if __name__ == "__main__":
    heading("", "few", "many", "many against few")
    for part in (backtests, live, memory, idle):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
