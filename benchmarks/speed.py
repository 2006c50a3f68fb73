"""streamcov beside its peers: the tables of docs/reference/benchmarks.md.

Run it with `make bench`, which holds every library to one thread.
"""

import math
import platform
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from river import conf, linear_model
from statsmodels.regression.rolling import RollingOLS
from tables import heading, row

import streamcov  # windows.py also imports this file under 0.1.0, which has no Pipeline
from streamcov import Monitor, backtest

ALPHA = 0.01
ROUNDS = 9


class Job(NamedTuple):
    run: Callable[[], object]
    arrivals: int


def race(*jobs: Job) -> list[float]:
    """Microseconds an arrival, the best of several rounds. Turns alternate to share any noise."""
    best = [math.inf] * len(jobs)
    for _ in range(ROUNDS):
        for i, job in enumerate(jobs):
            start = time.perf_counter()
            job.run()
            best[i] = min(best[i], (time.perf_counter() - start) / job.arrivals * 1e6)
    return best


def stream(rows: int, d: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, d - 1))
    return X, X.sum(axis=1) + rng.normal(size=rows)


def update_many(window: int, X: np.ndarray, y: np.ndarray, **settings: Any) -> Job:
    return Job(lambda: Monitor(window, ALPHA, **settings).update_many(X, y), len(y) - window)


def clean(window: int, d: int) -> Job:
    return update_many(window, *stream(2 * window + 250_000_000 // (window * (d + 5)), d))


def update(window: int, d: int) -> Job:
    X, y = stream(20_000, d)
    arrivals = list(zip(X, y.tolist(), strict=True))

    def run() -> None:
        monitor = Monitor(window, ALPHA)
        for x, target in arrivals:
            monitor.update(x, target)

    return Job(run, len(y) - window)


def statsmodels_rolling(window: int, d: int) -> Job:
    X, y = stream(window + 10_000, d)
    design = np.c_[np.ones(len(y)), X]
    return Job(lambda: RollingOLS(y, design, window).fit(params_only=True), len(y) - window)


def river_jackknife(window: int, d: int) -> Job:
    X, y = stream(window + 10_000, d)
    arrivals = list(zip([dict(enumerate(row)) for row in X.tolist()], y.tolist(), strict=True))

    def run() -> None:
        model = conf.RegressionJackknife(linear_model.LinearRegression(), 1 - ALPHA)
        for x, target in arrivals:
            model.predict_one(x, with_interval=True)
            model.learn_one(x, target)

    return Job(run, len(y))


def numpy_refit(window: int, d: int) -> Job:
    X, y = stream(window + 1_000_000 // window, d)
    design, rank = np.c_[np.ones(len(y)), X], math.ceil((1 - ALPHA) * (window + 1))

    def run() -> list[tuple[float, float]]:
        verdicts = []
        for end in range(window, len(y)):
            rows, targets = design[end - window : end], y[end - window : end]
            inverse = np.linalg.inv(rows.T @ rows)
            coef = inverse @ (rows.T @ targets)
            h = np.einsum("ij,ij->i", rows @ inverse, rows)
            costs = np.where(
                h < 1 / 7, (targets - rows @ coef) ** 2 * (1 + 6 * h / (1 - h)), np.inf
            )
            at_least = np.count_nonzero(costs >= (y[end] - design[end] @ coef) ** 2)
            verdicts.append(
                (np.partition(costs, rank - 1)[rank - 1], (1 + at_least) / (window + 1))
            )
        return verdicts

    ours = Monitor(window, ALPHA).update_many(X, y)
    np.testing.assert_allclose(run(), np.c_[ours.threshold, ours.p_value][window:], rtol=1e-8)
    return Job(run, len(y) - window)


def against_peers() -> None:
    peers = {
        statsmodels_rolling: "statsmodels `RollingOLS`, coefficients only",
        river_jackknife: "river `RegressionJackknife`, interval and learn",
        numpy_refit: "a NumPy refit of the same thresholds",
    }
    heading("call", "N", "d", "µs", "peer", "peer's µs", "speed-up")
    for ours, window, d, peer in [
        (clean, 250, 5, statsmodels_rolling),
        (update, 250, 5, river_jackknife),
        (clean, 1_000, 10, numpy_refit),
        (clean, 10_000, 20, numpy_refit),
        (clean, 10_000, 5, statsmodels_rolling),
        (update, 10_000, 5, river_jackknife),
    ]:
        us, peer_us = race(ours(window, d), peer(window, d))
        call = "`update`" if ours is update else "`update_many`"
        ratio = f"{peer_us / us:.1f}×" + (" (the peer wins)" if peer_us < us else "")
        row(call, f"{window:,}", str(d), f"{us:.3g}", peers[peer], f"{peer_us:.4g}", ratio)


def growth() -> None:
    widths = (1, 5, 10, 20, 50)
    heading("µs an arrival", *(f"d = {d}" for d in widths))
    for window in (100, 250, 1_000, 10_000):
        row(f"N = {window:,}", *(f"{us:.3g}" for us in race(*(clean(window, d) for d in widths))))


def hard_streams() -> None:
    X, y = stream(50_000, 5)
    rng = np.random.default_rng(1)
    spikes = np.where(rng.random((len(y), 5)) < 1 / 300, 10 ** rng.uniform(3, 12, (len(y), 5)), 0)
    stuck = np.where(np.arange(len(y)) % 1000 < 500, 21.7, X[:, 3])
    jobs = {
        "clean": update_many(250, X, y),
        "a column that is the sum of two others": update_many(
            250, np.c_[X[:, :3], X[:, 0] + X[:, 1]], y
        ),
        "a sensor stuck for 500 rows in every 1,000": update_many(250, np.c_[X[:, :3], stuck], y),
        "a constant target": update_many(250, X, np.full(len(y), 5.1)),
        "timestamps as a feature": update_many(250, np.c_[X[:, :3], 1.7e9 + np.arange(len(y))], y),
        "target spikes up to 1e12, one row in 300": update_many(250, X, y + spikes[:, 4]),
        "such spikes in every column": update_many(250, X + spikes[:, :4], y + spikes[:, 4]),
        "clean, `qtilde`": update_many(250, X, y, rule="qtilde"),
        "clean, `ridge`": update_many(250, X, y, ridge=0.1),
    }
    jobs["clean, with `coefficients`"] = Job(
        lambda: Monitor(250, ALPHA).update_many(X, y, coefficients=True), len(y) - 250
    )
    heading("stream (N = 250, d = 5)", "µs", "against clean")
    times = race(*jobs.values())
    for name, us in zip(jobs, times, strict=True):
        row(name, f"{us:.3g}", f"{us / times[0]:.1f}×")


def separate_fits() -> None:
    counts, rng = (2, 8, 50, 200), np.random.default_rng(0)
    frames = [pl.DataFrame(rng.normal(size=(400 + 400_000 // n, n))) for n in counts]
    settings = {"window": 400, "lags": 1, "own_lags": True}
    times = race(*(Job(partial(backtest, f, **settings), len(f) - 401) for f in frames))
    heading("targets", *map(str, counts))
    row("µs an arrival", *(f"{us:.3g}" for us in times))
    row("µs a target", *(f"{us / count:.2f}" for us, count in zip(times, counts, strict=True)))


def one_record() -> None:
    """Both have the preset's window, and it is full. The monitor is given the returns."""
    returns = np.random.default_rng(0).normal(0, 0.01, 2000 + 2 * ROUNDS * 2000)
    records = ({"symbol": "XOM", "close": price} for price in np.exp(returns.cumsum()).tolist())
    pipeline = streamcov.Pipeline(preset="markets", key="symbol", targets=["close"])
    pipeline.update_many(pl.DataFrame([*islice(records, 2000)]))
    (monitor := Monitor(999, ALPHA, rule="qtilde")).update_many(None, returns[:2000])
    values, records = returns[:20_000].tolist(), iter([*records])
    jobs = {
        "`Monitor.update`": Job(lambda: [monitor.update(None, y).alert for y in values], 20_000),
        "`Pipeline.update`, reading its `events`": Job(
            lambda: [pipeline.update(r).events for r in islice(records, 2000)], 2000
        ),
        "the same, reading its `verdicts`": Job(
            lambda: [pipeline.update(r).verdicts[0].status for r in islice(records, 2000)], 2000
        ),
    }
    heading("one record under `markets`", "µs", "against `Monitor.update`")
    times = race(*jobs.values())
    for name, us in zip(jobs, times, strict=True):
        row(name, f"{us:.3g}", f"{us / times[0]:.0f}×")


if __name__ == "__main__":
    libraries = ("numba", "numpy", "polars-ols", "polars-ds", "statsmodels", "river")
    print(f"Python {platform.python_version()},", ", ".join(f"{n} {version(n)}" for n in libraries))
    against_peers()
    growth()
    hard_streams()
    separate_fits()
    one_record()
