"""Tells when a backtest's rows are far from exchangeable, and which preset to try."""

import math
from typing import Any

import numpy as np

from streamcov.config.settings import Settings
from streamcov.pipeline.results import BatchResult
from streamcov.records.block import Floats

SAMPLE, FIRST_STREAMS, FIRST_TARGETS = 50_000, 20, 20  # the verdicts that are looked at
FEWEST = 100  # verdicts of a stream
SURE = 5  # standard errors, which a correlation must also exceed
TREND, AUTOCORRELATION, CLUSTERING = 0.3, 0.3, 0.15
RECENT = 10  # p-values whose mean would foretell the next, if alerts came in clusters


class Advice:
    def __init__(self, settings: Settings) -> None:
        self._model, self._parts = settings.model, list[tuple[Any, ...]]()
        self._room = SAMPLE if settings.preset is None and "cost" in settings.alerts.checks else 0

    def add(self, result: BatchResult) -> None:
        if self._room:
            block = result.verdicts
            at = np.flatnonzero((block.cost >= 0) & (block.key < FIRST_STREAMS))[: self._room]
            self._room -= len(at)
            if len(at):
                values = (each[at, :FIRST_TARGETS] for each in (block.observed, block.predicted))
                self._parts.append((block.key[at], block.p_value[at], *values))

    def text(self) -> str | None:
        """For what at least half of the streams show."""
        if not self._parts:
            return None
        key, p_value, observed, predicted = map(np.concatenate, zip(*self._parts, strict=True))
        streams = [rows for k in np.unique(key) if (rows := key == k).sum() >= FEWEST]
        with np.errstate(all="ignore"):
            found = [_symptoms(p_value[s], observed[s] - predicted[s]) for s in streams]
            shown = [name for name in _NAMES if 2 * sum(name in f for f in found) >= len(found) > 0]
            if not shown:
                return None
            are_prices = 2 * sum(_are_prices(observed[s]) for s in streams) >= len(streams)
        other = "sensors" if observed.shape[1] > 1 else "metrics"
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


def _symptoms(p_value: Floats, errors: Floats) -> list[str]:
    """Ranks are used, so that a few faults do not pass for one of these."""
    errors, noise = np.nan_to_num(errors), SURE / math.sqrt(len(p_value))
    ranks = np.sign(errors) * (1 - p_value[:, None])
    recent = np.convolve(p_value, np.ones(RECENT), "valid")[:-1]
    sizes = (
        np.abs(errors.mean(axis=0)) / np.sqrt(np.square(errors).mean(axis=0)),
        np.abs(_correlation(ranks[1:], ranks[:-1])),
        _correlation(p_value[RECENT:], recent),
    )
    limits = TREND, AUTOCORRELATION, CLUSTERING
    both = zip(_NAMES, sizes, limits, strict=True)
    return [name for name, size, limit in both if np.any(size > max(limit, noise))]


def _are_prices(values: Floats) -> bool:
    """Positive, and a random walk: each is near the last, and a step says little of the next."""
    steps = np.sign(np.diff(values, axis=0))
    is_walk = _correlation(values[1:], values[:-1]) > 0.95
    is_walk &= np.abs(_correlation(steps[1:], steps[:-1])) < 0.12
    return bool(np.mean(is_walk & np.all(values > 0, axis=0)) > 0.5)


def _correlation(first: Floats, second: Floats) -> Floats:
    """Of each column."""
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    spread = np.sqrt(np.square(first).sum(axis=0) * np.square(second).sum(axis=0))
    return np.asarray((first * second).sum(axis=0) / spread)
