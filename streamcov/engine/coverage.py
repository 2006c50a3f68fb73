"""A tally's counts as the empirical frequency of each level."""

import functools
import math

from streamcov.engine.kernels.jit import Integers
from streamcov.engine.kernels.tally import RECENT
from streamcov.engine.results import Frequency
from streamcov.engine.settings import MonitorSettings


def frequencies(
    settings: MonitorSettings, histogram: Integers, lately: Integers
) -> list[tuple[Frequency, ...]]:
    """Return each level's frequency for each stream, from a `Tally`'s two histograms."""
    levels, found = _levels(settings), []
    for ever, recent in zip(histogram.cumsum(1).tolist(), lately.cumsum(1).tolist(), strict=True):
        judged = ever[-1]
        last = min(judged, RECENT)
        by_level = (
            Frequency(level, guaranteed, judged, ever[i], ever[i] / judged, recent[i] / last)
            if judged
            else Frequency(level, guaranteed, 0, 0, math.nan, math.nan)
            for i, (level, guaranteed) in enumerate(levels)
        )
        found.append(tuple(by_level))
    return found


@functools.lru_cache
def _levels(settings: MonitorSettings) -> list[tuple[float, float]]:
    return [(level, settings.guaranteed(level)) for level in settings.counted_levels]
