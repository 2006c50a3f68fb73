"""A backtest of many streams on two threads against one, for docs/reference/benchmarks.md."""

import logging
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from speed import Job, race, stream
from tables import heading, row

from streamcov import backtest

STREAMS, ROWS = 50, 600_000
CASES: dict[str, dict[str, Any]] = {
    "N = 250": {"window": 250},
    "N = 2,000": {"window": 2000},
    "N = 2,000, with `ridge`": {"window": 2000, "ridge": 1},
}


def main() -> None:
    X, y = stream(ROWS, 5)
    frame = pl.DataFrame(X, [*"abcd"]).with_columns(y=y, k=np.arange(ROWS) % STREAMS)
    heading("settings", "one thread, µs", "two threads, µs", "speed-up")
    for name, settings in CASES.items():
        judge = partial(backtest, frame, key="k", features=[*"abcd"], **settings)
        one, two = race(*(Job(partial(judge, threads=count), ROWS) for count in (1, 2)))
        row(name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}×")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
