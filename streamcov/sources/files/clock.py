"""Follows a source's time column: which way it runs, and which records are out of place."""

import itertools
import logging

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from streamcov.config.source import SourceSettings
from streamcov.errors import UsageError, quoted
from streamcov.records.batch import Positions, is_missing, spelling
from streamcov.records.raw import RawBatch
from streamcov.records.table import as_labels
from streamcov.records.times import instants, reads_both_ways
from streamcov.records.zones import DAY
from streamcov.sources.files.serial_dates import are_serials, from_serials

log = logging.getLogger(__name__)

ENOUGH_STEPS = 100  # to tell a file's direction
BACK, STILL, FORWARD = range(3)
MAJORITY = 4  # steps back for each one forward, in a file that is newest first


class Clock:
    """A check of time order. It reads a date like 01/02/2024 both ways, and trusts the better."""

    def __init__(self, source: SourceSettings, is_resampled: bool = False) -> None:
        # With spans a time may repeat, and with `late` a late record is reported or sorted.
        self._is_lenient = is_resampled or source.late != "judge"
        self.rows = self._unreadable = 0
        self._time, self._key, self._zone = source.time, source.key, source.timezone
        self._are_serials = None if source.reads_exports else False
        self.streams = 0  # the most in one batch
        ways = (False, True) if source.day_first is None else (source.day_first,)
        self._readings = [Steps(day_first) for day_first in ways]

    def follow(self, batch: RawBatch) -> RawBatch:
        """Return the batch with its times. A row whose time is a word, as Total, is unreadable."""
        streams = [""], np.zeros(len(batch), np.int64)
        has_key = self._key is None or spelling(self._key, batch.names)
        if self._key is not None and has_key:
            streams = batch.factorize(self._key)
            self.streams = max(self.streams, len(streams[0]))
        if self._time and len(batch) and has_key and spelling(self._time, batch.names):
            is_first, parsed = not self.best.dated, {}
            for steps in self._readings:
                parsed[steps] = self._instants(batch, self._time, steps.day_first)
                steps.follow(parsed[steps], *streams, self.rows)
            batch = replace(batch, times=parsed[self.best])
            if is_first and self.best.dated and not reads_both_ways(batch, self._time):
                self._readings = [self.best]
            if 2 * self.best.dated > self.rows + len(batch) and np.isnan(parsed[self.best]).any():
                batch = replace(batch, unreadable=_notes(batch, self._time) | batch.unreadable)
        self._unreadable += len(batch.unreadable)
        self.rows += len(batch)
        return batch

    def _instants(self, batch: RawBatch, name: str, day_first: bool) -> NDArray[np.float64]:
        """Return the times. The first that can be read show whether they are Excel's."""
        times = instants(batch, name, day_first, self._zone)
        if self._are_serials is None and np.isfinite(times).any():
            self._are_serials = are_serials(name, times)
            if self._are_serials:
                log.info("%r is read as Excel's serial dates", name)
        return from_serials(times, self._zone) if self._are_serials else times

    def has_direction(self) -> bool:
        steps = self.best
        return not steps.dated or steps.counts[BACK] + steps.counts[FORWARD] >= ENOUGH_STEPS

    def is_newest_first(self) -> bool:
        best = self.best
        tied = (steps for steps in self._readings if steps.doubt == best.doubt)
        if any(steps.newest_first != best.newest_first for steps in tied):
            raise UsageError(
                f"the dates in {self._time!r} run forwards or backwards, as the day or the month "
                "comes first; set day_first to true or false"
            )
        return best.newest_first

    def strays(self, backwards: bool) -> int:
        counts = self.best.counts
        return 0 if self._is_lenient else counts[FORWARD if backwards else BACK] + counts[STILL]

    def warn(self, backwards: bool) -> None:
        steps, wrong = self.best, FORWARD if backwards else BACK
        if self.strays(backwards):
            log.warning(
                "times in %r: %d out of order and %d repeated, the first at row %d; "
                "they are judged as they come, unless late is sort or skip%s",
                *(self._time, steps.counts[wrong], steps.counts[STILL]),
                min(steps.first_rows.get(kind, self.rows) for kind in (wrong, STILL)),
                "" if self._key else ". If these are several series, set key",
            )
        if self._time is not None and (undated := self.rows - self._unreadable - steps.dated) > 0:
            log.warning(
                "%r cannot be read as a time in %d of %d rows, so their order is not checked",
                *(self._time, undated, self.rows),
            )

    @property
    def best(self) -> "Steps":
        return min(self._readings, key=lambda steps: steps.doubt)


def _notes(batch: RawBatch, time: str) -> dict[int, str]:
    labels = as_labels(batch.column(time))
    words = {at: labels[at] for at in (~labels.str.contains(r"\d")).arg_true()}
    return {
        at: f"its time is {quoted(word)}, so it is taken for a note or a total"
        for at, word in words.items()
        if not is_missing(word) and word != "NaT"
    }


class Steps:
    """Counts of the time steps between a stream's records, under one reading of the dates."""

    def __init__(self, day_first: bool) -> None:
        self.day_first = day_first
        self.counts = [0, 0, 0]
        self.first_rows: dict[int, int] = {}  # of each kind of step
        self.dated = 0  # records whose time could be read
        self.leaps = 0  # steps of a month or more, where most steps are under half a day
        self._latest: dict[str, float] = {}

    @property
    def newest_first(self) -> bool:
        return self.counts[BACK] > MAJORITY * self.counts[FORWARD]

    @property
    def doubt(self) -> tuple[int, int, int]:
        """A sort key, lowest for the reading that parses most dates, and turns and leaps least."""
        return -self.dated, min(self.counts[BACK], self.counts[FORWARD]), self.leaps

    def follow(
        self, times: NDArray[np.float64], streams: list[str], stream: Positions, first_row: int
    ) -> None:
        """Count the steps of all streams in one pass, since a batch may have thousands."""
        at = np.flatnonzero(np.isfinite(times))
        at = at[np.argsort(stream[at].astype(np.min_scalar_type(len(streams))), kind="stable")]
        own, owner = times[at], stream[at]
        firsts, before = np.flatnonzero(np.diff(owner, prepend=-1)), np.roll(own, 1)
        dated = list(map(streams.__getitem__, owner[firsts].tolist()))
        before[firsts] = list(map(self._latest.get, dated, itertools.repeat(np.nan)))
        for kind, steps in enumerate((own < before, own == before, own > before)):
            if count := int(np.count_nonzero(steps)):
                self.counts[kind] += count
                self.first_rows.setdefault(kind, first_row + int(at[steps].min()))
        sizes = np.abs(own - before)
        if 2 * np.count_nonzero((sizes > 0) & (sizes < DAY / 2)) > len(own):
            self.leaps += int(np.count_nonzero(sizes > 27 * DAY))
        self._latest.update(zip(dated, own[np.roll(firsts, -1) - 1].tolist(), strict=True))
        self.dated += len(own)
