"""One key's monitor, with its design, its counts and the events that its verdicts cause."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict, replace

from streamcov.engine.results import Frequency
from streamcov.pipeline.batch import Positions
from streamcov.pipeline.design import Design, Rows
from streamcov.pipeline.events import Event, status
from streamcov.pipeline.incidents import Incidents
from streamcov.pipeline.outcome import Outcome, selector
from streamcov.pipeline.scale import ScaledMonitor
from streamcov.pipeline.settings import Settings
from streamcov.pipeline.sight import Sight


class Summary(Struct):
    rows: int = 0
    judged: int = 0
    alerts: int = 0
    blind: int = 0
    skipped: int = 0
    incidents: int = 0
    frequencies: tuple[Frequency, ...] = ()


class Stream:
    def __init__(self, name: str, settings: Settings, publishing: bool) -> None:
        self.name = name
        self.latest: tuple[int | None, Any] = None, None  # row and time
        self._settings, self._publishing = settings, publishing
        self._design = Design(settings.model)
        self._scaled = ScaledMonitor(settings)
        self._sight = Sight(name, settings.monitor)
        self._incidents = Incidents(settings.incidents)
        self._counts = Summary()

    def summary(self) -> Summary:
        frequencies = tuple(self._scaled.monitor.frequencies())
        return replace(self._counts, incidents=self._incidents.count, frequencies=frequencies)

    def frequency(self, row: int | None, time: Any = None) -> Event:
        return Event("frequency", self.name, row, asdict(self.summary()), time)

    def take(self, outcome: Outcome, positions: Positions, values: Rows) -> None:
        """Fill in the outcome of this stream's records, which are at `positions` in the batch."""
        every = self._settings.publish.frequency_every
        while len(positions):
            # Stop wherever a frequency message could be due, so that it has that row's counts.
            judged = self._counts.judged
            step = every - judged % every if self._publishing else len(positions)
            piece, positions = positions[:step], positions[step:]
            self._judge(outcome, piece, values)
            at = piece[~np.isnan(outcome.p_value[selector(piece)])]
            if self._publishing:
                outcome.events.extend(self._verdict_events(outcome, piece))
            self._follow_incidents(outcome, piece, at)
            self._count(outcome, piece, at)
            if self._publishing and self._counts.judged == judged + step:
                outcome.events.append(self.frequency(outcome.rows[piece[-1]]))

    def _judge(self, outcome: Outcome, piece: Positions, values: Rows) -> None:
        at = piece
        if outcome.faults:
            at = piece[[position not in outcome.faults for position in piece.tolist()]]
        if len(at):
            X, Y = self._design.extend(values[selector(at)])
            at, verdicts = at[len(at) - len(Y) :], self._scaled.update_many(X, Y, outcome.targets)
            outcome.record(at, Y, verdicts, self._scaled.scale)
            if np.isnan(verdicts.p_value).any():
                for position in at[verdicts.status == "skipped"].tolist():
                    outcome.faults[position] = "its transformed or lagged values are too large"
        if outcome.faults:
            for position in filter(outcome.faults.__contains__, piece.tolist()):
                self._skip(outcome, position)

    def _skip(self, outcome: Outcome, position: int) -> None:
        self._counts.skipped += 1
        outcome.status[position] = "skipped"
        row, reason = outcome.rows[position], outcome.faults[position]
        outcome.events.append(status(self.name, row, "skipped", reason))

    def _follow_incidents(self, outcome: Outcome, piece: Positions, judged: Positions) -> None:
        was_open, where = self._incidents.is_open, selector(judged)
        changes = []
        for position, details in self._incidents.follow(
            outcome.rows, judged, outcome.alert[where], outcome.cost[where], self._counts.judged
        ):
            changes.append(position)
            if self._publishing:
                outcome.events.append(Event("incident", self.name, outcome.rows[position], details))
        if was_open or changes:
            flips = np.zeros(len(piece), bool)
            flips[piece.searchsorted(changes)] = True
            outcome.incident[selector(piece)] = np.logical_xor.accumulate(flips) ^ was_open

    def _count(self, outcome: Outcome, piece: Positions, judged: Positions) -> None:
        counts, where = self._counts, selector(judged)
        blind = outcome.threshold[where] == np.inf
        outcome.events.extend(
            self._sight.follow(outcome.rows, judged, blind, outcome.cost[where], counts.judged)
        )
        counts.rows += len(piece)
        counts.judged += len(judged)
        counts.alerts += int(np.count_nonzero(outcome.alert[where]))
        counts.blind += int(np.count_nonzero(blind))

    def _verdict_events(self, outcome: Outcome, piece: Positions) -> Iterator[Event]:
        every_arrival = self._settings.publish.verdicts
        for position in (piece if every_arrival else piece[outcome.alert[piece]]).tolist():
            row, verdict = outcome.rows[position], outcome.status.item(position)
            details = {"alpha": self._settings.monitor.alpha} | outcome.details(position)
            if every_arrival:
                yield Event("verdict", self.name, row, {"status": verdict} | details)
            if verdict == "alert":
                yield Event("alert", self.name, row, details)
