"""One conformal set from one run of the bootstrap, as a threshold for each column's statistic."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from msgspec import Struct

from streamcov.engine.kernels.jit import Floats, Integers
from streamcov.engine.kernels.ranks import alerting_ranks

CELLS = 2**18  # in any array made for a chunk of draws
HELD = 2**22  # statistics that are held at once, unless one column has more


class Draws(Struct, frozen=True):
    """Bootstrap draws of |T| = √n·|resampled mean − mean|/σ̂, which the seed makes repeatable."""

    terms: Floats  # each row's contribution to T
    seed: int

    def chunks(self, count: int, columns: slice = slice(None)) -> Iterator[Floats]:
        rng, rows = np.random.default_rng(self.seed), len(self.terms)
        step = max(CELLS // max(self.terms.shape), 1)
        for start in range(0, count, step):
            picks = rng.integers(rows, size=(min(step, count - start), rows))
            picks += rows * np.arange(len(picks))[:, None]
            times = np.bincount(picks.ravel(), minlength=picks.size).reshape(picks.shape)
            yield np.abs(times.astype(float) @ self.terms[:, columns])

    def columns(self, count: int) -> Iterator[Floats]:
        step = max(HELD // count, 1)
        for start in range(0, self.terms.shape[1], step):
            yield from np.hstack([c.T for c in self.chunks(count, slice(start, start + step))])


def max_thresholds(draws: Draws, count: int, alpha: float) -> Floats:
    largest = np.concatenate([chunk.max(axis=1) for chunk in draws.chunks(count)])
    return np.full(draws.terms.shape[1], _quantile(largest, alpha))


def prepivoted_thresholds(draws: Draws, count: int, alpha: float) -> Floats:
    """Return Hⱼ⁻¹(H̄ⱼ⁻¹(t)) at the quantile t of max H̄ⱼ(Hⱼ(|Tⱼ|)). Half the draws give H and H̄."""
    half = count // 2
    scores = (worst.searchsorted(later) for _, worst, later in _pivots(draws, count, half))
    t = int(_quantile(functools.reduce(np.maximum, scores), alpha))
    if t == half:  # the inverse of an empirical distribution at 1
        return np.full(draws.terms.shape[1], math.inf)
    return np.array([values[worst[t]] for values, worst, _ in _pivots(draws, half, half)])


def _pivots(draws: Draws, count: int, half: int) -> Iterator[tuple[Floats, Integers, Integers]]:
    """Yield each column's sorted samples behind Hⱼ and H̄ⱼ, and Hⱼ of the later draws, as ranks.

    A rank counts the values strictly below, so that ties at the top leave the set bounded.
    """
    worst = np.zeros(half, np.int64)
    for column in draws.columns(count):
        values = np.sort(column[:half])
        ranks = values.searchsorted(column)
        worst = np.maximum(worst, ranks[:half])
        yield values, np.sort(worst), ranks[half:]


def _quantile(scores: Floats | Integers, alpha: float) -> float:
    """Return the ⌈(1 − α)(m + 1)⌉-th smallest of m scores. A new one exceeds it with chance ≤ α."""
    place = len(scores) - alerting_ranks(alpha, len(scores))
    return float(np.partition(scores, place)[place])
