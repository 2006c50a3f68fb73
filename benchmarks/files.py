"""Whole backtests of large files beside `update_many` alone, for docs/reference/benchmarks.md.

It writes about 3 GB to a temporary folder.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import polars as pl
from speed import stream, update_many
from tables import heading, row

SMALL, LARGE = 1_000_000, 10_000_000
ROUNDS = 3
# A process inherits its parent's peak memory, so a small one must start the command.
PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""
CASES = {
    "CSV, 17 digits": "full.csv",
    "CSV, 6 decimals and a time column": "timed.csv --time t",
    "Parquet": "full.parquet",
    "the second CSV, newest first": "newest.csv --time t",
    "the second CSV, with `--report`": "timed.csv --time t --report report.html",
    "the second CSV, with `--out` as Parquet": "timed.csv --time t --out out.parquet",
}


def write_files(folder: Path, rows: int) -> None:
    X, y = stream(rows, 5)
    frame = pl.DataFrame(X, list("abcd")).with_columns(y=y)
    frame.write_csv(folder / "full.csv")
    frame.write_parquet(folder / "full.parquet")
    seconds = pl.datetime(2024, 1, 1) + pl.duration(seconds=pl.int_range(rows))
    timed = frame.with_columns(t=seconds.dt.to_string("%Y-%m-%dT%H:%M:%S"))
    timed.write_csv(folder / "timed.csv", float_precision=6)
    timed.reverse().write_csv(folder / "newest.csv", float_precision=6)


def backtest(folder: Path, arguments: str) -> tuple[float, float]:
    """The command's seconds, start-up included, and its peak memory in MB."""
    command = f"-m streamcov backtest {arguments} --targets y --features a,b,c,d".split()
    start = time.perf_counter()
    peak = subprocess.check_output(
        [sys.executable, "-c", PEAK, sys.executable, *command], cwd=folder
    )
    return time.perf_counter() - start, int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def main(folder: Path) -> None:
    engine = update_many(250, *stream(LARGE, 5)).run
    engine()  # so that no round compiles
    write_files(folder, SMALL)
    small = {name: backtest(folder, arguments)[1] for name, arguments in CASES.items()}
    write_files(folder, LARGE)
    heading("10 million rows", "s", "`update_many`, s", "speed", "MB", "MB at 1 million rows")
    for name, arguments in CASES.items():
        runs, alone = [], []
        for _ in range(ROUNDS):
            runs.append(backtest(folder, arguments))
            start = time.perf_counter()
            engine()
            alone.append(time.perf_counter() - start)
        seconds, peak = min(runs)[0], max(memory for _, memory in runs)
        times = f"{seconds:.1f}", f"{min(alone):.1f}", f"{min(alone) / seconds:.2f}×"
        row(name, *times, f"{peak:.0f}", f"{small[name]:.0f}")
    print(f"\nThe report is {(folder / 'report.html').stat().st_size / 1e6:.1f} MB.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
