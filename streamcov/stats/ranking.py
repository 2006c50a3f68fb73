"""Compares models by their thresholds at equal guaranteed coverage: the paper's section 2.5.

The modified costs fall as a model explains more, and their margin grows with each coefficient.
"""

import math
from collections.abc import Iterable
from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from scipy import stats

from streamcov.engine.kernels.jit import Floats
from streamcov.engine.kernels.ranks import alerting_ranks
from streamcov.engine.monitors import Layout, Monitors
from streamcov.engine.settings import MonitorSettings

TRIMMED = 0.2  # of the windows at each end, so that a fault or a stuck spell does not decide
BLINDNESS = 5  # each 1% of blind time adds about 5% to a score: it misses faults of any size


class Performance(Struct, frozen=True):
    """How a model does on a sample of windows."""

    score: float  # lower is better
    threshold: float  # the usual one for an alert
    blind: float  # the share of the windows

    @classmethod
    def of(
        cls, windows: Iterable[tuple[Floats, Floats]], settings: MonitorSettings, layout: Layout
    ) -> Self:
        """Score a model by its mean threshold over all levels up to 1 − alpha.

        The last level alone rests on a few extreme rows, so it is noisier.
        """
        settings = replace(settings, min_window=None, levels=None)
        size = settings.window
        last, found, sees = size - alerting_ranks(settings.alpha, size), [], []
        monitors = Monitors(settings, layout)
        for X, Y in windows:
            monitors.clear([0])
            monitors.update(np.zeros(len(Y), np.int64), np.ones(len(Y), bool), X, Y)
            costs = monitors.thresholds(0)[: last + 1]
            sees.append(len(costs) > 0 and costs[-1] < math.inf)
            found.append((costs.mean(), costs[-1]) if sees[-1] else (Y.var(axis=0).sum(),) * 2)
        if not any(sees):
            return cls(math.inf, math.inf, 1.0)
        # A model goes blind in its hardest windows, so leaving those out would flatter it.
        table, blind = np.array(found), ~np.array(sees)
        table[blind] = np.maximum(table[blind], table[~blind].max(axis=0))
        mean, threshold = map(_usual, table.T)
        share = float(blind.mean())
        return cls(mean / (1 - share) ** BLINDNESS, threshold, share)


def _usual(values: Floats) -> float:
    """Return a trimmed geometric mean, in which a zero lowers the result only by its share."""
    kept = stats.trimboth(values, TRIMMED)
    return float(stats.gmean(kept[kept > 0]) * np.mean(kept > 0)) if kept.any() else 0.0
