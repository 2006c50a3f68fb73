"""The usual backtests of a value at risk, on the rows whose cost passed its threshold."""

import math

import numpy as np
from msgspec import Struct

from streamcov.config.settings import Settings
from streamcov.core.stage import grown
from streamcov.engine.kernels.ranks import alerting_ranks
from streamcov.engine.settings import CommitteeSettings
from streamcov.pipeline.results import BatchResult

CAVEAT = (
    "Both tests take the verdicts to be independent, but their windows overlap, so the p-values "
    "are approximate."
)


class Test(Struct, frozen=True):
    statistic: float  # the likelihood ratio's
    p_value: float


class CoverageTests(Struct, frozen=True):
    judged: int
    exceedances: int
    kupiec: Test  # that they come at `rate` (1995)
    christoffersen: Test  # that one does not make the next likelier (1998)
    conditional_coverage: Test  # both together
    rate: float = math.nan  # the window's, which is alpha rounded down to a multiple of 1/(N + 1)


class Exceedances:
    def __init__(self, settings: Settings) -> None:
        self._route_of, self._routes, self._names = settings.route_of, settings.routes, list[str]()
        # By key: its last verdict, and how often each kind followed each. 0 is none, 2 exceeded.
        self._last, self._pairs = np.zeros(0, np.int64), np.zeros((0, 3, 3), np.int64)

    @staticmethod
    def suit(settings: Settings) -> bool:
        """Return whether the settings suggest market data, which these tests are for."""
        return any(r.model.volatility or r.model.takes_ratios for r in settings.routes)

    def add(self, result: BatchResult) -> None:
        block, self._names = result.verdicts, result.names
        self._last, self._pairs = (grown(a, len(self._names)) for a in (self._last, self._pairs))
        at = np.flatnonzero(~np.isnan(block.threshold))
        at = at[np.argsort(block.key[at], kind="stable")]
        key, kind = block.key[at], 1 + (block.cost[at] > block.threshold[at])
        before = np.where(np.diff(key, prepend=-1), self._last[key], np.roll(kind, 1))
        counts = np.bincount(9 * key + 3 * before + kind, minlength=self._pairs.size)
        self._pairs += counts.reshape(-1, 3, 3)
        self._last[key] = kind

    def tests(self) -> dict[str, CoverageTests]:
        both = zip(self._names, self._pairs, strict=False)
        return {
            name: self._tested(pairs[:, 1:], _rate(own.monitor))
            for name, pairs in both
            if pairs.any() and self.suit(own := self._routes[self._route_of(name)])
        }

    def _tested(self, pairs: np.ndarray, alpha: float) -> CoverageTests:
        counts, steps = pairs.sum(axis=0), pairs[1:]
        rate = _ratio(counts, counts.sum() * np.array([1 - alpha, alpha]))
        independence = _ratio(
            steps, np.outer(steps.sum(axis=1), steps.sum(axis=0)) / max(steps.sum(), 1)
        )
        one, other = (
            Test(ratio, math.erfc(math.sqrt(ratio / 2))) for ratio in (rate, independence)
        )
        both = Test(rate + independence, math.exp(-(rate + independence) / 2))
        return CoverageTests(int(counts.sum()), int(counts[1]), one, other, both, alpha)


def _rate(monitor: CommitteeSettings) -> float:
    rate = alerting_ranks(monitor.alpha, monitor.window) / (monitor.window + 1)
    return monitor.alpha if monitor.adapt or monitor.is_committee or not rate else rate


def _ratio(observed: np.ndarray, expected: np.ndarray) -> float:
    seen = observed > 0
    return max(2 * float(observed[seen] @ np.log(observed[seen] / expected[seen])), 0.0)
