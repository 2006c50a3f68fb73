"""Long windows beside 0.1.0 and the rolling fits of polars, for docs/reference/benchmarks.md.

Version 0.1.0 comes from the git history, and runs this same file in another process. Linux only.
"""

import contextlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import polars as pl
import polars_ds
import polars_ols
from releases import unpacked
from speed import ALPHA, ROUNDS, Job, race, stream
from tables import heading, row

from streamcov import Monitor

ARRIVALS = 20_000  # in a round


def spikes(X: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(X.ndim)
    return X + np.where(rng.random(X.shape) < 1 / 300, 10 ** rng.uniform(3, 12, X.shape), 0)


KINDS: dict[str, Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]] = {
    "clean": lambda X, y: (X, y),
    "target spikes up to 1e12, one row in 300": lambda X, y: (X, spikes(y)),
    "such spikes in every column": lambda X, y: (spikes(X), spikes(y)),
    "a trend": lambda X, y: (X, y + np.arange(len(y))),
    "random walks": lambda X, y: (X.cumsum(axis=0), y.cumsum()),
    "a column that is the sum of two others": lambda X, y: (np.c_[X[:, 1:], X[:, 1] + X[:, 2]], y),
    "a constant target": lambda X, y: (X, np.full(len(y), 5.1)),
    "a target of two values": lambda X, y: (X, 1.0 * (np.roll(y, 1) > 0)),
    "every column rounded": lambda X, y: (X.round(), y.round()),
}


def ours(window: int, d: int, kind: str = "clean", frozen: bool = False) -> Job:
    """Each round goes on from the last, with a full window."""
    X, y = KINDS[kind](*stream(window + ROUNDS * ARRIVALS, d))
    monitor, starts = Monitor(window, ALPHA, frozen=frozen), iter(range(window, len(y), ARRIVALS))
    monitor.update_many(X[:window], y[:window])

    def run() -> None:
        part = slice(start := next(starts), start + ARRIVALS)
        monitor.update_many(X[part], y[part])

    return Job(run, ARRIVALS)


@contextlib.contextmanager
def released() -> Iterator[Callable[..., Job]]:
    with unpacked("0.1.0") as folder:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        environment = os.environ | {"PYTHONPATH": folder}
        with subprocess.Popen([sys.executable, __file__, "serve"], env=environment, **pipes) as old:

            def ask(line: str) -> None:
                print(line, file=old.stdin)
                assert old.stdout.readline()

            def theirs(*case: object) -> Job:
                ask(json.dumps(case))
                return Job(lambda: ask(""), ARRIVALS)

            yield theirs


def serve() -> None:
    """A line with a case sets it up, and an empty one runs a round of it."""
    for line in sys.stdin:
        if line.strip():
            job = ours(*json.loads(line))
        else:
            job.run()
        print("done", flush=True)


def polars_rolling(window: int, d: int) -> Job:
    X, y = stream(window + 100_000, d)
    frame = pl.DataFrame(X).with_columns(y=y)
    fit = polars_ols.LeastSquares(pl.col("y")).rolling_ols(
        *frame.columns[:-1], window_size=window, add_intercept=True, mode="coefficients"
    )
    _require_our_coefficients(frame.select(fit).row(-1)[0].values(), X, y, window)
    return Job(lambda: frame.select(fit), len(y))


def polars_ds_rolling(window: int, d: int) -> Job:
    X, y = stream(window + 100_000, d)
    frame = pl.DataFrame(X).with_columns(y=y)
    fit = polars_ds.rolling_lin_reg(
        *frame.columns[:-1], target="y", window_size=window, add_bias=True
    )
    _require_our_coefficients(frame.select(fit).row(-1)[0]["coeffs"], X, y, window)
    return Job(lambda: frame.select(fit), len(y) - window)


def _require_our_coefficients(theirs: Iterable[float], X: np.ndarray, y: np.ndarray, window: int):
    """Check a peer's last fit, which has its intercept last."""
    (monitor := Monitor(window, ALPHA)).update_many(X[-window:], y[-window:])
    np.testing.assert_allclose([*theirs], np.roll(monitor.coef, -1), atol=1e-8)


def slowest_arrival(window: int, d: int) -> float:
    """In microseconds. Each counts at its best of three runs, which omits the host's pauses."""
    X, y = stream(3 * window + 1000, d)
    times = np.empty((3, len(y)))
    for run in times:
        monitor = Monitor(window, ALPHA)
        for i, (x, target) in enumerate(zip(X, y.tolist(), strict=True)):
            start = time.perf_counter()
            monitor.update(x, target)
            run[i] = time.perf_counter() - start
    return 1e6 * times.min(axis=0)[window:].max()


def against_peers(theirs: Callable[..., Job]) -> None:
    heading(
        "N (d = 5)",
        "µs",
        "against 0.1.0",
        "against polars-ols",
        "against polars-ds",
        "slowest arrival, µs",
    )
    for window in (250, 500, 1_000, 2_000, 5_000, 10_000, 100_000):
        jobs = (make(window, 5) for make in (ours, theirs, polars_rolling, polars_ds_rolling))
        us, *others = race(*jobs)
        ratios = (f"{other / us:.2f}×" for other in others)
        row(f"{window:,}", f"{us:.3g}", *ratios, f"{slowest_arrival(window, 5):,.0f}")


def other_streams(theirs: Callable[..., Job]) -> None:
    heading("stream", "N", "d", "µs", "against 0.1.0")
    cases = [(4_000, 1, "clean"), (4_000, 1, "a target of two values"), (10_000, 20, "clean")]
    cases += [(window, 5, "clean", True) for window in (250, 10_000, 100_000)]
    for case in [*cases, *((2_000, 5, kind) for kind in [*KINDS][1:])]:
        us, old = race(ours(*case), theirs(*case))
        window, d, kind, *frozen = case
        row(
            kind + ", `frozen`" * len(frozen),
            f"{window:,}",
            str(d),
            f"{us:.3g}",
            f"{old / us:.2f}×",
        )


if __name__ == "__main__":
    if sys.argv[1:] == ["serve"]:
        serve()
    else:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})  # so that both meet the same noise
        with released() as release:
            against_peers(release)
            other_streams(release)
