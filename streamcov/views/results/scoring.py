"""`labels`: a backtest's incidents against the faults that its user has marked."""

from collections import defaultdict
from statistics import median
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from streamcov.config.settings import Settings
from streamcov.core.block import NO_RECORD, Flags, Floats, Integers
from streamcov.core.stage import grown
from streamcov.pipeline.results import BatchResult
from streamcov.records.zones import DAY, as_dates
from streamcov.views.results.incidents import Incident


class Score(Struct, frozen=True):
    """The score on faults: runs of labelled rows, each found if an incident is open during it."""

    faults: int
    found: int
    missed: int
    false_incidents: int  # that met no fault
    false_incidents_per_day: float | None
    healthy_in_incident: float | None  # the share of the judged rows with no label
    delay_rows: float | None  # the median, from a fault's first row to its incident's opening
    delay_seconds: float | None


class Fault(Struct, frozen=True):
    """A run of labelled rows. It is pickled, so a new field goes last."""

    stream: str
    row: int
    end_row: int | None  # the first after it, if there is one
    time: float  # in seconds since 1970, or NaN
    end_time: float
    is_found: bool


class Moment(NamedTuple):
    place: float  # among its stream's rows
    time: float
    row: float


class Runs:
    """Where each stream's flag was on, as pairs: the first such row, and the first after."""

    def __init__(self) -> None:
        self.edges = defaultdict[int, list[Moment]](list)
        self._counts, self._was_on = np.zeros(0, np.int64), np.zeros(0, bool)

    def add(self, key: Integers, times: Floats, rows: Integers, flags: Flags) -> Integers:
        """Return the number of each row's run within its stream, from 1, or zero."""
        runs = np.zeros(len(key), np.int64)
        if not len(key):
            return runs
        self._counts, self._was_on = (grown(a, key.max() + 1) for a in (self._counts, self._was_on))
        order = np.argsort(key, kind="stable")
        key, times, rows, flags = key[order], times[order], rows[order], flags[order]
        firsts = np.searchsorted(key, key)
        places = self._counts[key] + np.arange(len(key)) - firsts
        before = np.where(firsts == np.arange(len(key)), self._was_on[key], np.roll(flags, 1))
        for at in np.flatnonzero(flags | before).tolist():
            edges = self.edges[key.item(at)]
            if flags[at] != before[at]:
                edges.append(Moment(places.item(at), times.item(at), rows.item(at)))
            runs[order[at]] = flags[at] * (len(edges) + 1) // 2
        self._counts[key], self._was_on[key] = places + 1, flags
        return runs

    def of(self, key: int) -> Floats:
        """Return a stream's runs, indexed [run, start or end, place or time or row]."""
        edges = self.edges.get(key, [])
        open_end = [Moment(np.inf, np.inf, np.inf)] if len(edges) % 2 else []
        return np.reshape(edges + open_end, (-1, 2, 3))


class Scoring:
    def __init__(self, settings: Settings) -> None:
        self._by_time = settings.is_resampled
        self._span = settings.model.span_seconds
        self._faults, self._incidents = Runs(), Runs()
        self._is_turned = False  # rows count down in a file that is newest first
        self._first, self._last, self._healthy, self._troubled = np.inf, -np.inf, 0, 0

    def add(self, result: BatchResult) -> Integers:
        """Take a batch, and return each row's fault as a number within its stream, or zero."""
        verdicts, labelled = result.verdicts, result.labelled
        assert labelled is not None
        faults, at = np.zeros(len(verdicts), np.int64), np.arange(len(verdicts))
        if self._by_time:
            at = np.flatnonzero(verdicts.position == NO_RECORD)
            verdicts, labelled = verdicts.select(at), labelled[at]
        times = verdicts.time if self._by_time else as_dates(verdicts.time)
        judged = verdicts.is_judged
        self._is_turned |= len(at) > 1 and not self._by_time and verdicts.row[0] > verdicts.row[-1]
        faults[at] = self._faults.add(verdicts.key, times, verdicts.row, labelled)
        self._incidents.add(verdicts.key, times, verdicts.row, verdicts.incident)
        self._first = np.fmin.reduce(times[judged], initial=self._first)
        self._last = np.fmax.reduce(times[judged], initial=self._last)
        self._healthy += int(np.sum(judged & ~labelled))
        self._troubled += int(np.sum(judged & ~labelled & verdicts.incident))
        return faults

    def marked(self, names: list[str], incidents: list[Incident]) -> tuple[list[Fault], set[str]]:
        """Return the faults, and the ids of the incidents that were open during one."""
        sign, faults, real = -1 if self._is_turned else 1, list[Fault](), set[str]()
        by_stream = defaultdict[str, list[Incident]](list)
        for incident in incidents:
            by_stream[incident.stream].append(incident)
        for key in self._faults.edges:
            own = by_stream[names[key]]
            opened = np.array([sign * each.row for each in own])
            closed = np.array([np.inf if i.end_row is None else sign * i.end_row for i in own])
            for (_, time, row), (_, end_time, end) in self._faults.of(key).tolist():
                end_row = int(end) if end < np.inf else None
                met = (closed > sign * row) & (opened < (end if end_row is None else sign * end))
                real |= {own[at].id or "" for at in np.flatnonzero(met)}
                faults.append(Fault(names[key], int(row), end_row, time, end_time, bool(met.any())))
        return faults, real

    def score(self) -> Score:
        faults, false, delays = 0, 0, list[Floats]()
        for key in {*self._faults.edges, *self._incidents.edges}:
            marked, raised = self._faults.of(key), self._incidents.of(key)
            met = np.zeros(len(raised), bool)
            for start, end in marked:
                first = np.searchsorted(raised[:, 1, 0], start[0], "right")
                stop = np.searchsorted(raised[:, 0, 0], end[0])
                met[first:stop] = True
                if first < stop:  # a span is judged only at its end
                    delays.append(np.maximum(raised[first, 0] + (0, self._span, 0) - start, 0))
            faults, false = faults + len(marked), false + int(np.sum(~met))
        days = (self._last - self._first) / DAY
        rows, seconds = ([d.item(j) for d in delays if not np.isnan(d[j])] for j in (0, 1))
        return Score(
            faults=faults,
            found=len(delays),
            missed=faults - len(delays),
            false_incidents=false,
            false_incidents_per_day=float(false / days) if days > 0 else None,
            healthy_in_incident=self._troubled / self._healthy if self._healthy else None,
            delay_rows=median(rows) if rows else None,
            delay_seconds=median(seconds) if seconds else None,
        )
