"""One key's monitor, with its design, its counts and the events that its verdicts cause."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict, replace

from streamcov.config.settings import Settings
from streamcov.engine.results import Frequency
from streamcov.pipeline.design import Design
from streamcov.pipeline.events import Event, status
from streamcov.pipeline.incidents import Incidents
from streamcov.pipeline.outcome import Findings, Outcome, selector
from streamcov.pipeline.saved import Arrivals, Snapshot, packed, unpacked
from streamcov.pipeline.scale import ScaledMonitor
from streamcov.pipeline.sight import Sight
from streamcov.records.batch import Positions

_COUNTED = ("rows", "judged", "alerts", "blind", "skipped")
UNUSABLE = "its transformed or lagged values are too large, or come from a bad record"


class Summary(Struct):
    rows: int = 0
    judged: int = 0
    alerts: int = 0
    blind: int = 0
    skipped: int = 0
    incidents: int = 0
    frequencies: tuple[Frequency, ...] = ()


class Now(Struct, frozen=True):
    """How a stream stands: its last verdict's numbers, and the states that it is in."""

    cost: float
    threshold: float
    incident: bool
    blind: bool
    silent: bool


class Stream:
    def __init__(self, name: str, settings: Settings, publishing: bool) -> None:
        self.name = name
        self.latest: tuple[int | None, Any] = None, None  # row and time
        self.is_silent = False
        self._settings, self._publishing = settings, publishing
        self._design = Design(settings.model)
        self._scaled = ScaledMonitor(settings)
        self._sight = Sight(name, settings.monitor)
        self._incidents = Incidents(settings.incidents)
        self._counts = Summary()
        self._verdict = math.nan, math.nan

    def summary(self) -> Summary:
        frequencies = tuple(self._scaled.monitor.frequencies())
        return replace(self._counts, incidents=self._incidents.count, frequencies=frequencies)

    def now(self) -> Now:
        return Now(*self._verdict, self._incidents.is_open, self._sight.is_blind, self.is_silent)

    def frequency(self, row: int | None, time: Any = None) -> Event:
        details = asdict(self.summary()) | {"now": self.now()}
        return Event("frequency", self.name, row, details, time)

    def take(self, found: Findings, positions: Positions) -> None:
        """Fill in the findings of this stream's records, which are at `positions` among them."""
        every = self._settings.publish.frequency_every
        while len(positions):
            # Stop wherever a frequency message could be due, so that it has that row's counts.
            judged = self._counts.judged
            step = every - judged % every if self._publishing else len(positions)
            piece, positions = positions[:step], positions[step:]
            at = self._judge(found, piece)
            if self._publishing:
                found.events.extend(self._verdict_events(found, piece))
            self._follow(found, piece, at)
            if self._publishing and self._counts.judged == judged + step:
                found.events.append(self.frequency(found.rows[piece[-1]]))

    def snapshot(self) -> Snapshot:
        past, scaled = self._design.past, self._scaled
        return Snapshot(
            latest=self.latest,
            verdict=self._verdict,
            counts={name: getattr(self._counts, name) for name in _COUNTED},
            past=None if past is None else past.tolist(),
            monitor=scaled.monitor.to_bytes(),
            scale=None if scaled.scale is None else scaled.scale.tolist(),
            unscaled=bytes(scaled.unscaled),
            flat=scaled.flat,
            since_blind=self._sight.since_blind,
            incidents=self._incidents.save(),
        )

    def restore(self, saved: Snapshot) -> None:
        self.latest, self._verdict = saved.latest, saved.verdict
        self._counts = replace(self._counts, **saved.counts)
        self._design.past = None if saved.past is None else np.array(saved.past)
        self._scaled.monitor = self._scaled.monitor.from_bytes(saved.monitor)
        self._scaled.scale = None if saved.scale is None else np.array(saved.scale)
        self._scaled.unscaled = bytearray(saved.unscaled)
        self._scaled.flat = saved.flat
        self._sight.since_blind = saved.since_blind
        self._incidents.restore(saved.incidents)

    def arrivals(self, outcome: Outcome) -> Arrivals:
        """What `replay` needs to take this stream's part of a batch again."""
        positions = outcome.streams[self.name]
        at, values = outcome.taken(positions, self._settings.model.keeps_gaps)
        rows = outcome.row_array[at].astype("<i8").tobytes()
        return Arrivals(rows, packed(values), len(positions) - len(at), self.latest)

    def replay(self, journal: Sequence[Arrivals], targets: tuple[str, ...]) -> None:
        """Verdicts do not depend on how records are cut into batches, so one batch will do."""
        if rows := np.frombuffer(b"".join(entry.rows for entry in journal), "<i8").tolist():
            width = len(targets) + len(self._settings.model.features)
            values = unpacked(b"".join(entry.values for entry in journal), width)
            gaps = dict.fromkeys(np.flatnonzero(np.isnan(values[:, 0])).tolist(), "")
            found, positions = Findings(rows, targets, values, gaps), np.arange(len(rows))
            self._follow(found, positions, self._judge(found, positions))
        for entry in journal:
            self._counts.rows += entry.bad
            self._counts.skipped += entry.bad
            self.latest = entry.latest

    def _judge(self, found: Findings, piece: Positions) -> Positions:
        """Returns the records that got a verdict."""
        at, values = found.taken(piece, self._settings.model.keeps_gaps)
        if len(at):
            X, Y = self._design.extend(values)
            at, verdicts = at[len(at) - len(Y) :], self._scaled.update_many(X, Y, found.targets)
            found.record(at, Y, verdicts, self._scaled.scale)
            if np.count_nonzero(unjudged := np.isnan(verdicts.p_value)):
                for position in at[verdicts.status == "skipped"].tolist():
                    found.faults.setdefault(position, UNUSABLE)
                at = at[~unjudged]
        if found.faults:
            for position in filter(found.faults.__contains__, piece.tolist()):
                self._counts.skipped += 1
                found.status[position] = "skipped"
                row, reason = found.rows[position], found.faults[position]
                found.events.append(status(self.name, row, "skipped", reason))
        return at

    def _follow(self, found: Findings, piece: Positions, judged: Positions) -> None:
        """Bring the incidents, the sight and the counts up to date."""
        counts, where, was_open = self._counts, selector(judged), self._incidents.is_open
        alert, cost, threshold = found.alert[where], found.cost[where], found.threshold[where]
        changes = []
        for at, details in self._incidents.follow(found.rows, judged, alert, cost, counts.judged):
            changes.append(at)
            if self._publishing:
                found.events.append(Event("incident", self.name, found.rows[at], details))
        if was_open or changes:
            flips = np.zeros(len(piece), bool)
            flips[piece.searchsorted(changes)] = True
            found.incident[selector(piece)] = np.logical_xor.accumulate(flips) ^ was_open
        blind = threshold == math.inf
        found.events.extend(self._sight.follow(found.rows, judged, blind, cost, counts.judged))
        counts.rows += len(piece)
        if len(judged):
            counts.judged += len(judged)
            counts.alerts += int(np.count_nonzero(alert))
            counts.blind += int(np.count_nonzero(blind))
            self._verdict = cost.item(-1), threshold.item(-1)

    def _verdict_events(self, found: Findings, piece: Positions) -> Iterator[Event]:
        every_arrival = self._settings.publish.verdicts
        for position in (piece if every_arrival else piece[found.alert[piece]]).tolist():
            row, verdict = found.rows[position], found.status.item(position)
            details = {"alpha": self._settings.monitor.alpha} | found.details(position)
            if every_arrival:
                yield Event("verdict", self.name, row, {"status": verdict} | details)
            if verdict == "alert":
                yield Event("alert", self.name, row, details)
