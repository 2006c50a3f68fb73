"""Advises `rate` for a Prometheus query that gives raw counters."""

import logging

import polars as pl

from streamcov.config.query import TIME, VALUE
from streamcov.config.settings import Settings
from streamcov.errors import quoted
from streamcov.sources.feeds.promql import instant_selectors

log = logging.getLogger(__name__)

RISING = 15  # steps with no fall, in most of which a counter rises


class CounterAdvice:
    """Says once that a query seems to give counters, by a metric's name or by the values."""

    def __init__(self, settings: Settings) -> None:
        self._key, self._sample = settings.source.key or "", list[pl.DataFrame]()
        self._is_done = settings.model.transform != "none"
        metrics = (each["metric"] or "" for each in instant_selectors(settings.source.query or ""))
        self._metric = next(metrics, "") or "NAME"
        if self._metric.endswith("_total") and not self._is_done:
            self._advise(f"{quoted(self._metric)} is a counter")

    def follow(self, frame: pl.DataFrame) -> None:
        if self._is_done:
            return
        self._sample.append(frame)
        if (sample := pl.concat(self._sample))[TIME].n_unique() > RISING:
            self._is_done, self._sample, steps = True, [], pl.col(VALUE).diff().drop_nulls()
            rises = sample.group_by(self._key).agg((steps >= 0).all() & ((steps > 0).mean() > 0.5))
            if 2 * rises[VALUE].sum() > len(rises):
                self._advise("the series only rise, as counters do")

    def _advise(self, finding: str) -> None:
        self._is_done = True
        log.warning("%s; ask for its rate, as in rate(%s[5m])", finding, self._metric)
