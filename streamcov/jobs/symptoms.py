"""Statistics that show how a stream departs from its model. Arrays are indexed [row, column]."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamcov.core.block import Floats

FEWEST = 200  # a stream with fewer rows is not looked at
SURE = 5  # standard errors, which a correlation must also exceed
TREND, AUTOCORRELATION, CLUSTERING = "a trend", "autocorrelation", "clustered alerts"
LIMITS = {TREND: 0.3, AUTOCORRELATION: 0.3, CLUSTERING: 0.15}  # of each one's correlation
RECENT = 10  # rows, whose values or sizes may foretell the next one's
RUNS = 0.1  # errors come in runs if each correlates more than this with the recent ones
LEAST_SHARE, MOST_BETWEEN = 0.08, 0.03  # of the rows: in each state, and in the gap between them
UNEVEN = 0.002  # times are uneven if over this share of their steps are long
DAILY = 0.7  # by which hourly means must correlate more a day apart than half a day apart


def departures(values: Floats) -> list[str]:
    """Name the ways in which rows are not exchangeable.

    Ranks keep heavy tails from faking one. All but a trend must show in both halves of the rows,
    so that one fault cannot fake them.
    """
    ranks, noise = np.column_stack([*map(_ranks, values.T)]), SURE / math.sqrt(len(values))
    trend = np.abs(_correlation(ranks, np.arange(len(ranks), dtype=float)[:, None]))
    first, second = map(_dependence, np.array_split(ranks, 2))
    sizes = zip(LIMITS, (trend, *map(np.minimum, first, second)), strict=True)
    return [name for name, size in sizes if np.any(size > max(LIMITS[name], noise))]


def come_in_runs(errors: Floats) -> bool:
    """Return whether the recent errors of some column foretell its next one."""
    ranks = np.column_stack([*map(_ranks, errors.T)])
    recent = sliding_window_view(ranks[:-1], RECENT, axis=0).sum(axis=-1)
    limit = max(RUNS, SURE / math.sqrt(len(errors)))
    return bool(np.any(_correlation(ranks[RECENT:], recent) > limit))


def are_uneven(times: Floats) -> bool:
    """Return whether some steps between times are much longer than the usual one."""
    steps = np.diff(times[np.isfinite(times)])
    return bool(len(steps) and np.mean(steps > 1.5 * np.median(steps)) > UNEVEN)


def repeat_daily(times: Floats, values: Floats) -> bool:
    """Return whether some column has a daily cycle. It takes four days of readings to tell."""
    whole = np.isfinite(times) & np.isfinite(values).all(axis=1)
    hours, hour, counts = np.unique(times[whole] // 3600, return_inverse=True, return_counts=True)
    if min(np.isin(hours + apart, hours).sum() for apart in (12, 24)) < 3 * 24:
        return False
    means = np.column_stack([np.bincount(hour, column) / counts for column in values[whole].T])

    def correlation(apart: int) -> Floats:
        both = np.intersect1d(hours + apart, hours, return_indices=True)
        with np.errstate(all="ignore"):
            return _correlation(means[both[1]], means[both[2]])

    return bool(np.any(correlation(24) - correlation(12) > DAILY))


def are_prices(values: Floats) -> bool:
    """Return whether most columns are positive random walks, with nearly uncorrelated steps."""
    steps = np.sign(np.diff(values, axis=0))
    is_walk = _correlation(values[1:], values[:-1]) > 0.95
    is_walk &= np.abs(_correlation(steps[1:], steps[:-1])) < 0.12
    return bool(np.mean(is_walk & np.all(values > 0, axis=0)) > 0.5)


def between_two_states(values: Floats) -> float | None:
    """Return a round number just above a low state that comes again and again, or None."""
    if len(values := values[np.isfinite(values)]) < FEWEST:
        return None
    low, high = np.quantile(values, [LEAST_SHARE / 2, 1 - LEAST_SHARE / 2])
    if not high > low:
        return None
    places = (values - low) / (high - low)
    is_low, between = places < 0.25, np.mean((places > 0.1) & (places < 0.4))
    changes = np.count_nonzero(np.diff(is_low))
    share = min(is_low.mean(), 1 - is_low.mean())
    # Independent draws would change state in 2 × share × (1 − share) of the rows.
    if share < LEAST_SHARE or between > MOST_BETWEEN or not 4 <= changes < share * len(values) / 2:
        return None
    return float(np.round(low + (high - low) / 4, 1 - int(np.floor(np.log10(high - low)))))


def _dependence(ranks: Floats) -> tuple[Floats, Floats]:
    """Return each value's correlation with the one before, and its size's with recent sizes."""
    extremity = np.square(ranks - ranks.mean(axis=0)).sum(axis=1)
    recent = np.convolve(extremity, np.ones(RECENT), "valid")[:-1]
    return np.abs(_correlation(ranks[1:], ranks[:-1])), _correlation(extremity[RECENT:], recent)


def _ranks(values: Floats) -> Floats:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(counts.cumsum() - counts / 2)[places]


def _correlation(first: Floats, second: Floats) -> Floats:
    """Return the correlation of each column of `first` with its counterpart in `second`."""
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    spread = np.sqrt(np.square(first).sum(axis=0) * np.square(second).sum(axis=0))
    return np.asarray((first * second).sum(axis=0) / spread)
