"""Asked against observed alert rates, with power beside them, for docs/reference/detection.md.

    python benchmarks/calibration.py DATA

DATA holds the folder skab, laid out as its repository is.

Every method judges each row before it learns it. It also judges a faulty copy of the row, which it
does not learn, so one pass gives both the false-alert rate and the power.
"""

import itertools
import logging
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import corpora
import numpy as np
import peers
import polars as pl
from river import anomaly, datasets
from scipy import signal, stats
from tables import heading, row

from streamcov import Monitor
from streamcov.config.settings import Settings
from streamcov.core.verdicts import VerdictBlock
from streamcov.jobs.backtest import judge
from streamcov.sources.opening import open_frame

WINDOW, ROWS, ADAPT = 99, 50_000, 0.005
FAULT = 1.25  # times the error that least squares exceeds on 1% of the rows
TOO_MANY = 1.2  # times the asked rate, from which a cell is bold

Arrays = tuple[np.ndarray, np.ndarray]


class Stream:
    def __init__(self, Y: np.ndarray, X: np.ndarray | None = None) -> None:
        self.Y = Y.reshape(len(Y), -1)
        self.X = np.zeros((len(Y), 0)) if X is None else X
        fits = map(np.array, zip(*map(self._fit, range(WINDOW, len(Y))), strict=True))
        self.prediction, self.leverage, self.window_costs = fits
        rng, targets = np.random.default_rng(1), self.Y.shape[1]
        size = FAULT * np.quantile(self.costs(self.Y), 0.99) ** 0.5
        directions = np.eye(targets)[rng.integers(targets, size=len(Y))]
        self.faulty = self.Y + size * directions * rng.choice([-1, 1], (len(Y), 1))

    def costs(self, Y: np.ndarray) -> np.ndarray:
        return np.square(Y[WINDOW:] - self.prediction).sum(axis=1)

    def _fit(self, at: int) -> tuple[np.ndarray, float, np.ndarray]:
        """Plain least squares on the window before a row."""
        design = np.c_[np.ones(WINDOW + 1), self.X[at - WINDOW : at + 1]]
        inverse, Y = np.linalg.pinv(design[:-1]), self.Y[at - WINDOW : at]
        fitted = design @ (inverse @ Y)
        costs = np.sort(np.square(Y - fitted[:-1]).sum(axis=1))
        return fitted[-1], np.square(design[-1] @ inverse).sum(), costs


def streams(data: Path, rows: int = ROWS) -> Iterator[tuple[str, Stream]]:
    rng = np.random.default_rng(0)
    yield "normal", Stream(rng.normal(size=rows))
    yield "Student t(3)", Stream(rng.standard_t(3, rows))
    yield "Cauchy", Stream(rng.standard_cauchy(rows))
    yield "skewed", Stream(rng.lognormal(size=rows))
    X = rng.normal(size=(rows, 4))
    yield "normal, 4 features", Stream(X.sum(axis=1) + rng.normal(size=rows), X)
    volatility = np.exp(signal.lfilter([0.15], [1, -0.97], rng.normal(size=rows)))
    yield "clustered volatility", Stream(volatility * rng.normal(size=rows))
    days = [[v for name, v in day.items() if name != "date"] for day, _ in datasets.SP500Stocks()]
    yield "ten S&P stocks", Stream(np.array(days))
    (healthy,) = corpora.skab(data / "skab", labelled=False)
    sensors = healthy.values.to_numpy()
    yield "SKAB, healthy", Stream(sensors / sensors[:WINDOW].std(axis=0))


def monitor(stream: Stream, alpha: float, **settings: str | float) -> Arrays:
    one, alerts = Monitor(WINDOW, alpha, **settings), []
    for x, y, faulty in zip(stream.X, stream.Y, stream.faulty, strict=True):
        caught = one.check(x, faulty).alert
        alerts.append((one.update(x, y).alert, caught))
    return tuple(np.transpose(alerts[WINDOW:]))


def verdicts(stream: Stream, **settings: Any) -> VerdictBlock:
    X, Y = (
        pl.DataFrame({f"{name}{j}": v for j, v in enumerate(a.T)})
        for name, a in (("x", stream.X), ("y", stream.Y))
    )
    chosen, blocks = Settings.of({"features": X.columns, "rule": "qtilde"} | settings), []
    with open_frame(Y.hstack(X), chosen) as source:
        judge(source, [lambda result: blocks.append(result.verdicts)])
    return VerdictBlock.joined(*blocks)


def pipeline(stream: Stream, alpha: float, **settings: Any) -> Arrays:
    block = verdicts(stream, window=WINDOW, alpha=alpha, **settings)
    faulty = np.square((stream.faulty - block.predicted) / block.unit).sum(axis=1)
    judged = ~np.isnan(block.p_value)
    return block.alert[judged], (faulty > block.threshold)[judged]


def check_rate(stream: Stream, check: str) -> float:
    """For each target, with no margin, and a window at which 1% is asked."""
    block = verdicts(stream, window=CHECK_WINDOW, checks=[check], margin=0)
    return block.alert[2 * CHECK_WINDOW :].mean() / stream.Y.shape[1]


def gaussian_interval(stream: Stream, alpha: float) -> Arrays:
    """Student's prediction interval. For several targets, the F bound that takes them as alike."""
    targets = stream.Y.shape[1]
    freedom = targets * (WINDOW - 1 - stream.X.shape[1])
    variance = stream.window_costs.sum(axis=1) / freedom * (1 + stream.leverage)
    threshold = targets * variance * stats.f.isf(alpha, targets, freedom)
    return stream.costs(stream.Y) > threshold, stream.costs(stream.faulty) > threshold


def window_quantile(stream: Stream, alpha: float) -> Arrays:
    threshold = stream.window_costs[:, -round(alpha * (WINDOW + 1))]
    return stream.costs(stream.Y) > threshold, stream.costs(stream.faulty) > threshold


def gaussian_scorer(stream: Stream, alpha: float) -> Arrays:
    """It takes no features. Several targets share alpha by Šidák's rule."""
    targets = stream.Y.shape[1]
    detector, level = peers.Gaussian(WINDOW, targets), (1 - alpha) ** (1 / targets)
    return _river(detector, lambda score: score > level, stream.Y, stream.faulty)


def filtered_trees(stream: Stream, alpha: float) -> Arrays:
    detector = anomaly.QuantileFilter(peers.half_space_trees(WINDOW), q=1 - alpha)
    both = (np.c_[stream.X, Y] for Y in (stream.Y, stream.faulty))
    return _river(detector, detector.classify, *both)


def _river(detector: Any, is_alert: Callable[[float], bool], *both: np.ndarray) -> Arrays:
    alerts = []
    for clean, faulty in zip(*map(peers.as_rows, both), strict=True):
        alerts.append([is_alert(detector.score_one(values)) for values in (clean, faulty)])
        detector.learn_one(clean)
    return tuple(np.transpose(alerts[WINDOW:]))


METHODS = {
    "`qbar`": monitor,
    "`qtilde`": partial(monitor, rule="qtilde"),
    "`adapt`": partial(monitor, rule="qtilde", adapt=ADAPT),
    "Gaussian interval": gaussian_interval,
    "window quantile": window_quantile,
    "`GaussianScorer`": gaussian_scorer,
    "`HalfSpaceTrees`": filtered_trees,
}
SETTINGS = {
    "`delay = 50`": partial(pipeline, delay=50),
    "`reject_above = 9`": partial(pipeline, reject_above=9, relearn_after=50),
    "`hold`": partial(pipeline, hold=True, open_after="3/5", relearn_after=50),
    "`volatility`": partial(pipeline, volatility=True),
}
CHECKS, CHECK_WINDOW = ("value", "spike", "level", "noise"), 399


def cell(alerts: Arrays, alpha: float) -> str:
    rate, power = np.mean(alerts, axis=1)
    mark = "**" * bool(rate > TOO_MANY * alpha)
    return f"{mark}{100 * rate:.2f}{mark} / {100 * power:.0f}"


def main(data: Path) -> None:
    logging.getLogger("streamcov").setLevel(logging.ERROR)
    found = dict(streams(data))
    for methods in (METHODS, SETTINGS):
        heading("data", "asked", *methods)
        for (name, stream), alpha in itertools.product(found.items(), (0.01, 0.05)):
            row(
                name, f"{alpha:.0%}", *(cell(run(stream, alpha), alpha) for run in methods.values())
            )
    heading("data", *(f"`{check}`" for check in CHECKS))
    for name, stream in found.items():
        row(name, *(f"{100 * check_rate(stream, check):.2f}" for check in CHECKS))


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
