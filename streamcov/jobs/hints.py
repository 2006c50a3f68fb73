"""Suggests `when` for a stream with two states, and `rate` for a counter with lost polls."""

from collections.abc import Iterator

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import Floats, Integers, grouped
from streamcov.pipeline.results import BatchResult

SAMPLE, FIRST_STREAMS, FIRST_TARGETS = 50_000, 20, 20  # the rows that are looked at
FEWEST = 200  # rows of a stream
LEAST_SHARE, MOST_BETWEEN = 0.08, 0.03  # of the rows: in each state, and in the gap between them
UNEVEN = 0.002  # the share of a counter's steps that are long, from which `rate` would help


class Hints:
    def __init__(self, settings: Settings) -> None:
        self._model, self._parts = settings.model, list[tuple[Integers, Floats, Floats]]()
        self._room = SAMPLE

    def add(self, result: BatchResult) -> None:
        if self._room and len(block := result.verdicts):
            at = np.flatnonzero(block.key < FIRST_STREAMS)[: self._room]
            self._parts.append((block.key[at], block.time[at], block.observed[at, :FIRST_TARGETS]))
            self._room -= len(at)
            self._names, self._targets_of = result.names, result.targets_of

    def of_rest(self) -> str | None:
        """Return advice if at least half of the streams plainly have two states, or None."""
        if self._model.when or self._model.transform != "none" or self._model.angles:
            return None
        streams, found = [*self._streams()], []
        for key, _, values in streams:
            limits = enumerate(map(_between_two_states, values.T))
            found += [(key, j, limit) for j, limit in limits if limit is not None][:1]
        if not found or 2 * len(found) < len(streams):
            return None
        key, j, limit = found[0]
        name = self._targets_of(self._names[key])[j]
        values = next(values[:, j] for each, _, values in streams if each == key)
        if 0 <= np.nanmin(values) < 2 and 358 < np.nanmax(values) <= 360:
            return f"{name!r} looks like a direction in degrees; if it is, name it in angles"
        return (
            f"{name!r} has two states, as if its machine also rests; to judge it only while it "
            f"runs, set when to the column that says so, or to {f'{name}>{limit:g}'!r}"
        )

    def of_rate(self) -> str | None:
        """Return advice if a counter's readings are unevenly spaced, or None."""
        streams = self._streams() if self._model.transform == "counter" else ()
        for steps in (np.diff(times[np.isfinite(times)]) for _, times, _ in streams):
            if len(steps) and np.mean(steps > 1.5 * np.median(steps)) > UNEVEN:
                return (
                    "the readings are unevenly spaced, so a lost poll looks like a rise; "
                    "try --transform rate"
                )
        return None

    def _streams(self) -> Iterator[tuple[int, Floats, Floats]]:
        parts = [part for part in self._parts if part[2].shape[1]]
        if parts:
            key, times, values = map(np.concatenate, zip(*parts, strict=True))
            for each, at in zip(*grouped(key), strict=True):
                if len(at) >= FEWEST:
                    yield int(each), times[at], values[at]


def _between_two_states(values: Floats) -> float | None:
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
