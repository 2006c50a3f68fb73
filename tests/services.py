"""Made-up metrics of services, with their times."""

import numpy as np
import polars as pl

from streamcov import backtest

DAY, START = 288, 1_750_032_000  # five-minute rows; and a midnight


def cycle(seed, rows, step=300):
    """A request rate near 1,000, with a daily cycle and 1% of heavy-tailed noise."""
    rng = np.random.default_rng(seed)
    wave = np.sin(2 * np.pi * (step * np.arange(rows) / 86_400 + rng.random()))
    return 1000 * (1 + 0.3 * wave) * np.exp(0.01 * rng.standard_t(5, rows))


def nightly(seed, days=24):
    """A load near 40, with a job of a quarter of an hour that starts up to 20 minutes late."""
    rng = np.random.default_rng(seed)
    load = 40 + 5 * np.sin(2 * np.pi * np.arange(days * DAY) / DAY) + rng.normal(size=days * DAY)
    for start in DAY * np.arange(days) + rng.integers(24, 29, days):
        load[start : start + 3] += 45
    return load


def judged(values, step=300, **settings):
    frame = pl.DataFrame({"t": START + step * np.arange(len(values)), "v": values})
    return backtest(frame, **{"preset": "metrics", "time": "t"} | settings)


def alerts_of(result):
    return np.flatnonzero(result.verdicts["status"] == "alert")
