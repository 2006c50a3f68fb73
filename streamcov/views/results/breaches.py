"""The usual backtests of a value at risk: how often a bound is breached, and by how much."""

import math
from typing import Any

import numpy as np
from msgspec import Struct

from streamcov.core.block import Flags, Floats, Integers
from streamcov.core.stage import grown


class Test(Struct, frozen=True):
    statistic: float  # the likelihood ratio's
    p_value: float


class RateTests(Struct, frozen=True):
    judged: int
    exceedances: int
    kupiec: Test  # that they come at `rate` (1995)
    christoffersen: Test  # that one does not make the next likelier (1998)
    conditional_coverage: Test  # both together
    rate: float = math.nan  # the window's, which is a level rounded down to a multiple of 1/(N + 1)


class BoundTests(RateTests, frozen=True):
    pinball: float = math.nan  # the mean loss at the level that was asked for


class Breaches:
    """Counts one bound's breaches for every stream, batch by batch."""

    def __init__(self) -> None:
        # A row's kind is 1 if it is within the bound and 2 for a breach; 0 stands for no row yet.
        # For each key, keep the kind of its last row, and how often each kind followed each other.
        self._last, self._pairs = np.zeros(0, np.int64), np.zeros((0, 3, 3), np.int64)
        self._distances = np.zeros((0, 2))  # the sums of those within the bound, and beyond it

    def add(self, key: Integers, is_breach: Flags, beyond: Floats) -> None:
        """Take rows that are grouped by key. `beyond` is how far each is past its bound, or NaN."""
        at, size = np.flatnonzero(~np.isnan(beyond)), int(key.max(initial=-1)) + 1
        state = self._last, self._pairs, self._distances
        self._last, self._pairs, self._distances = (grown(array, size) for array in state)
        key, kind, beyond = key[at], 1 + is_breach[at], beyond[at]
        before = np.where(np.diff(key, prepend=-1), self._last[key], np.roll(kind, 1))
        counts = np.bincount(9 * key + 3 * before + kind, minlength=self._pairs.size)
        self._pairs += counts.reshape(-1, 3, 3)
        self._last[key] = kind
        np.add.at(self._distances, (key, (beyond > 0).astype(np.int64)), np.abs(beyond))

    def has(self, key: int) -> bool:
        return key < len(self._last) and bool(self._last[key])

    def tests(self, key: int, rate: float, tail: float) -> BoundTests:
        """Test a stream's breaches against `rate`. `tail` is the mass that should lie beyond."""
        pairs = self._pairs[key, :, 1:]
        counts, steps = pairs.sum(axis=0), pairs[1:]
        of_rate = _ratio(counts, counts.sum() * np.array([1 - rate, rate]))
        if_independent = np.outer(steps.sum(axis=1), steps.sum(axis=0)) / max(steps.sum(), 1)
        ratios = of_rate, _ratio(steps, if_independent)
        one, other = (Test(ratio, math.erfc(math.sqrt(ratio / 2))) for ratio in ratios)
        both = Test(sum(ratios), math.exp(-sum(ratios) / 2))
        pinball = float(self._distances[key] @ [tail, 1 - tail] / counts.sum())
        return BoundTests(int(counts.sum()), int(counts[1]), one, other, both, rate, pinball)


def interval_score(lower: BoundTests, upper: BoundTests, tail: float) -> float:
    """Return Winkler's score: the mean width, plus each breach's distance ÷ one side's `tail`."""
    return (lower.pinball + upper.pinball) / tail


def _ratio(observed: np.ndarray[Any, Any], expected: np.ndarray[Any, Any]) -> float:
    seen = observed > 0
    return max(2 * float(observed[seen] @ np.log(observed[seen] / expected[seen])), 0.0)
