"""The time of a first and a later run beside 0.2.0's, for docs/reference/benchmarks.md."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from releases import unpacked
from tables import heading, row

BACKTEST = ["backtest", "dataset:water-flow"]
METRICS = [*BACKTEST, "--preset", "metrics"]
COMMANDS = {  # in this order, from an empty cache
    "a first backtest under `metrics`, which compiles": METRICS,
    "the same again, on its 1,268 rows": METRICS,
    "then a first one with no preset, which is another kind of model": BACKTEST,
    "`streamcov --help`": ["--help"],
}
ROUNDS = 3


def seconds(package: str) -> list[float]:
    """Run the commands from one copy of the package, and return the time of each."""
    found = []
    with tempfile.TemporaryDirectory() as cache:
        variables = {"PYTHONPATH": package, "NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
        for arguments in COMMANDS.values():
            start, command = time.perf_counter(), [sys.executable, "-m", "streamcov", *arguments]
            subprocess.run(
                command, cwd=cache, env=os.environ | variables, capture_output=True, check=True
            )
            found.append(time.perf_counter() - start)
    return found


def main() -> None:
    with unpacked("0.2.0") as release:
        packages = str(Path(__file__).resolve().parents[1]), release
        rounds = [[*map(seconds, packages)] for _ in range(ROUNDS)]
    heading("command", "seconds", "0.2.0's seconds", "time ÷ 0.2.0's")
    for place, name in enumerate(COMMANDS):
        ours, theirs = (min(each[which][place] for each in rounds) for which in (0, 1))
        row(name, f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}")


if __name__ == "__main__":
    main()
