"""Compares models by their thresholds at equal guaranteed coverage: the paper's section 2.5.

The modified costs fall as a model explains more, and their margin grows with each coefficient.
"""

import math
from collections.abc import Iterable
from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict, replace
from scipy import stats

from streamcov.engine.kernels.jit import Floats
from streamcov.engine.kernels.ranks import alerting_ranks
from streamcov.engine.monitor import Monitor
from streamcov.engine.settings import MonitorSettings

TRIMMED = 0.2  # of the windows at each end, so that a fault or a stuck spell does not decide
BLINDNESS = 5  # each 1% of blind time adds about 5% to a score: it misses faults of any size
_TINY = 1e-300


class Standing(Struct, frozen=True):
    """How a model does on a sample of windows."""

    score: float  # lower is better
    threshold: float  # the usual one for an alert
    blind: float  # the share of the windows

    @classmethod
    def of(cls, windows: Iterable[tuple[Floats, Floats]], settings: MonitorSettings) -> Self:
        """The score is the mean threshold over all levels up to 1 − alpha.

        The last alone rests on a few extreme rows, and is too noisy to tell one lag from the next.
        """
        settings = replace(settings, min_window=None, levels=None)
        size = settings.window
        last, found = size - alerting_ranks(settings.alpha, size), []
        for X, Y in windows:
            monitor = Monitor(**asdict(settings))
            monitor.update_many(X, Y)
            costs = monitor.thresholds()[: last + 1]
            found.append((costs.mean(), costs[-1]) if len(costs) else (math.inf, math.inf))
        table = np.array(found)
        sees = table[:, 1] < math.inf
        if not sees.any():
            return cls(math.inf, math.inf, 1.0)
        # A model goes blind in its hardest windows, so leaving those out would flatter it.
        table = np.clip(table, _TINY, np.maximum(table[sees].max(axis=0), _TINY))
        usual = np.exp(stats.trim_mean(np.log(table), TRIMMED))
        mean, threshold = np.where(usual > 2 * _TINY, usual, 0.0).tolist()
        share = float(sees.mean())
        return cls(mean / share**BLINDNESS, threshold, 1 - share)
