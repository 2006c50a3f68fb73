"""Finds the streams that have been silent for `silent_after`, by paging's clock."""

from collections.abc import Iterator

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import Flags, Floats, Integers
from streamcov.core.stage import grown
from streamcov.engine.kernels.jit import compiled
from streamcov.paging.clock import LONGEST_GAP, Timeline
from streamcov.paging.signals import Signal, of_state
from streamcov.records.rests import after_running

SILENT = np.inf  # in place of the time at which a stream was last heard


class Silences:
    def __init__(self, settings: Settings) -> None:
        self._settings, patience = settings, settings.source.silent_after
        self._text = f"no record has come for {patience:g} s."
        # A span's row comes only when the span has ended.
        self._patience = (patience or 0) + settings.model.span_seconds
        self.last_seen = np.zeros(0)  # by key; NaN until a stream's first good row

    def of_rows(
        self, keys: Integers, is_good: Flags, names: list[str], timeline: Timeline
    ) -> Iterator[Signal]:
        """Note these rows, and yield the start and the end of each silence that they end."""
        self.last_seen, before = grown(self.last_seen, len(names), np.nan), np.empty(len(keys))
        ahead = np.clip(timeline.dates + timeline.offsets - timeline.times, 0, LONGEST_GAP)
        _hear(self.last_seen, keys, is_good, timeline.times, np.nan_to_num(ahead), before)
        for place in np.flatnonzero(
            (before == SILENT) | (before + self._patience < timeline.times)
        ).tolist():
            stream, since = names[keys[place]], before.item(place)
            if since != SILENT:
                if (due := self._due(since, timeline)) >= timeline.times[place]:
                    continue
                yield of_state(timeline.passing(due), "silent", stream, self._text, False)
            yield of_state(timeline.at(place), "silent", stream, "records are coming again", True)

    def lasting(self, names: list[str], timeline: Timeline) -> Iterator[Signal]:
        """Yield the start of each new silence that lasts to the timeline's end."""
        now = timeline.times[-1]
        overdue = np.flatnonzero(self.last_seen + self._patience < now)
        dues = {
            since: self._due(since, timeline) for since in set(self.last_seen[overdue].tolist())
        }
        for key in overdue.tolist():
            if (due := dues[self.last_seen.item(key)]) < now:
                self.last_seen[key] = SILENT
                yield of_state(timeline.passing(due), "silent", names[key], self._text, False)

    def _due(self, since: float, timeline: Timeline) -> float:
        offset = timeline.offsets.item(-1)
        if not self._settings.model.pause or np.isnan(offset):
            return since + self._patience
        return after_running(self._settings, since - offset, self._patience) + offset


@compiled
def _hear(
    last_seen: Floats, keys: Integers, is_good: Flags, times: Floats, ahead: Floats, before: Floats
) -> None:
    """The first row after a silence may be `ahead` of the clock, which waits for a second."""
    for i, key in enumerate(keys):
        before[i] = last_seen[key]
        if is_good[i] or not np.isnan(before[i]):
            last_seen[key] = times[i] + (ahead[i] if before[i] == SILENT else 0.0)
