"""Tells when a backtest's rows are far from exchangeable, and which preset to try."""

import math
from typing import Any

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import Floats
from streamcov.pipeline.results import BatchResult

SAMPLE, FIRST_STREAMS, FIRST_TARGETS = 50_000, 20, 20  # the verdicts that are looked at
FEWEST = 200  # verdicts of a stream
SURE = 5  # standard errors, which a correlation must also exceed
TREND, AUTOCORRELATION, CLUSTERING = 0.3, 0.3, 0.15
RECENT = 10  # rows whose sizes would foretell the next one's, if alerts came in clusters


class Advice:
    def __init__(self, settings: Settings) -> None:
        self._model, self._parts = settings.model, list[tuple[Any, ...]]()
        self._is_joint = settings.monitor.is_joint
        self._room = SAMPLE if settings.preset is None and "cost" in settings.alerts.checks else 0

    def add(self, result: BatchResult) -> None:
        if self._room:
            block = result.verdicts
            at = np.flatnonzero((block.cost >= 0) & (block.key < FIRST_STREAMS))[: self._room]
            self._room -= len(at)
            if len(at):
                observed = block.observed[at, :FIRST_TARGETS]
                with np.errstate(all="ignore"):
                    errors = (block.observed[at] - block.predicted[at]) / block.unit[at]
                self._parts.append((block.key[at], observed, errors[:, :FIRST_TARGETS]))

    def text(self) -> str | None:
        """Return advice on the symptoms that at least half of the streams show, or None."""
        if not self._parts:
            return None
        key, observed, errors = map(np.concatenate, zip(*self._parts, strict=True))
        # A fault in the window biases the errors, so the values are better where they will do.
        is_plain = not (self._model.width(1) or self._model.volatility)
        values = observed if is_plain else errors
        streams = [rows for k in np.unique(key) if (rows := key == k).sum() >= FEWEST]
        with np.errstate(all="ignore"):
            found = [_symptoms(values[s]) for s in streams]
            shown = [name for name in _NAMES if 2 * sum(name in f for f in found) >= len(found) > 0]
            if not shown:
                return None
            are_prices = 2 * sum(_are_prices(observed[s]) for s in streams) >= len(streams)
        other = "process" if self._is_joint else "sensors" if observed.shape[1] > 1 else "metrics"
        if self._model.transform in ("returns", "log_returns") or are_prices:
            preset = "markets"
        elif shown == [_NAMES[2]]:
            preset = f"markets --transform none if these are returns, or else --preset {other}"
        else:
            preset = other
        return (
            f"the rows are far from exchangeable ({', '.join(shown)}), so the false-alert rate "
            f"may not hold; try --preset {preset}"
        )


_NAMES = "a trend", "autocorrelation", "clustered alerts"


def _symptoms(values: Floats) -> list[str]:
    """Name the symptoms shown. Ranks and halves keep heavy tails or one fault from faking them."""
    ranks, noise = np.column_stack([*map(_ranks, values.T)]), SURE / math.sqrt(len(values))
    trend = np.abs(_correlation(ranks, np.arange(len(ranks), dtype=float)[:, None]))
    first, second = map(_dependence, np.array_split(ranks, 2))
    sizes = trend, *map(np.minimum, first, second)
    limits = TREND, AUTOCORRELATION, CLUSTERING
    both = zip(_NAMES, sizes, limits, strict=True)
    return [name for name, size, limit in both if np.any(size > max(limit, noise))]


def _dependence(ranks: Floats) -> tuple[Floats, Floats]:
    """Return each value's correlation with the one before, and its size's with recent sizes."""
    extremity = np.square(ranks - ranks.mean(axis=0)).sum(axis=1)
    recent = np.convolve(extremity, np.ones(RECENT), "valid")[:-1]
    return np.abs(_correlation(ranks[1:], ranks[:-1])), _correlation(extremity[RECENT:], recent)


def _ranks(values: Floats) -> Floats:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(counts.cumsum() - counts / 2)[places]


def _are_prices(values: Floats) -> bool:
    """Return whether most columns are positive random walks, with nearly uncorrelated steps."""
    steps = np.sign(np.diff(values, axis=0))
    is_walk = _correlation(values[1:], values[:-1]) > 0.95
    is_walk &= np.abs(_correlation(steps[1:], steps[:-1])) < 0.12
    return bool(np.mean(is_walk & np.all(values > 0, axis=0)) > 0.5)


def _correlation(first: Floats, second: Floats) -> Floats:
    """Return the correlation of each column of `first` with its counterpart in `second`."""
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    spread = np.sqrt(np.square(first).sum(axis=0) * np.square(second).sum(axis=0))
    return np.asarray((first * second).sum(axis=0) / spread)
