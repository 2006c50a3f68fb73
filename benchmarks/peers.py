"""river's detectors behind one interface: a row in, and a score that grows with its oddness."""

from typing import Any

import numpy as np
from river import anomaly, preprocessing, stats


class Gaussian:
    """A `GaussianScorer` for each column. The score is that of the oddest."""

    def __init__(self, window: int, columns: int) -> None:
        self.scorers = [anomaly.GaussianScorer(window, min(window, 100)) for _ in range(columns)]

    def score_one(self, row: dict[int, float]) -> float:
        return max(scorer.score_one(None, row[j]) for j, scorer in enumerate(self.scorers))

    def learn_one(self, row: dict[int, float]) -> None:
        for j, scorer in enumerate(self.scorers):
            scorer.learn_one(None, row[j])


def half_space_trees(window: int) -> Any:
    return preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(window_size=window, seed=0)


def loda() -> Any:
    return preprocessing.StandardScaler() | anomaly.LODA(seed=0)


def as_rows(values: Any) -> list[dict[int, float]]:
    return [dict(enumerate(row)) for row in np.asarray(values, float).tolist()]


def scores(detector: Any, rows: list[dict[int, float]], learning: int | None = None) -> np.ndarray:
    """Each row is scored and then learnt; only the first rows are, if `learning` counts them."""
    found = []
    for place, row in enumerate(rows):
        found.append(detector.score_one(row))
        if learning is None or place < learning:
            detector.learn_one(row)
    return np.array(found, float)


def above_running_quantile(values: np.ndarray, q: float) -> np.ndarray:
    """`QuantileFilter`'s rule on scores already made, but with a tie passed, which suits them."""
    quantile, above = stats.Quantile(q), []
    for value in values.tolist():
        above.append(value > (quantile.get() or np.inf))
        quantile.update(value)
    return np.array(above)
