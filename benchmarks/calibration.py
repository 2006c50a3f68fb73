"""Asked against observed alert rates, with power beside them, for docs/detection.md.

    python benchmarks/calibration.py DATA

DATA holds the folder skab, laid out as its repository is.

Every method judges each row before it learns it. It also judges a faulty copy of the row, which it
does not learn, so one pass gives both the false-alert rate and the power.
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import corpora
import numpy as np
import peers
from river import anomaly, datasets
from scipy import signal, stats
from tables import heading, row

from streamcov import Monitor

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
    judge, alerts = Monitor(WINDOW, alpha, **settings), []
    for x, y, faulty in zip(stream.X, stream.Y, stream.faulty, strict=True):
        caught = judge.check(x, faulty).alert
        alerts.append((judge.update(x, y).alert, caught))
    return tuple(np.transpose(alerts[WINDOW:]))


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


def cell(alerts: Arrays, alpha: float) -> str:
    rate, power = np.mean(alerts, axis=1)
    mark = "**" * bool(rate > TOO_MANY * alpha)
    return f"{mark}{100 * rate:.2f}{mark} / {100 * power:.0f}"


def main(data: Path) -> None:
    heading("data", "asked", *METHODS)
    for name, stream in streams(data):
        for alpha in (0.01, 0.05):
            row(
                name, f"{alpha:.0%}", *(cell(run(stream, alpha), alpha) for run in METHODS.values())
            )


if __name__ == "__main__":
    main(Path(sys.argv[1])) if len(sys.argv) == 2 else sys.exit(__doc__)
