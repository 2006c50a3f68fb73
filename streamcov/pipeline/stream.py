"""One key's monitor, with its design, its counts and the events that its verdicts cause."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict, replace
from numpy.typing import NDArray

from streamcov.engine.monitor import Monitor
from streamcov.engine.results import Frequency
from streamcov.pipeline.design import Design, Rows
from streamcov.pipeline.events import Event, status
from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.settings import Settings
from streamcov.pipeline.sight import Sight

Positions = NDArray[np.int64]


class Summary(Struct):
    rows: int = 0
    judged: int = 0
    alerts: int = 0
    blind: int = 0
    skipped: int = 0
    frequencies: tuple[Frequency, ...] = ()


class Stream:
    def __init__(self, name: str, settings: Settings, publishing: bool) -> None:
        self.name = name
        self.latest: tuple[int | None, Any] = None, None  # row and time
        self._settings, self._publishing = settings, publishing
        self._design = Design(settings.model)
        self._monitor = Monitor(**asdict(settings.monitor))
        self._sight = Sight(name, settings.monitor)
        self._counts = Summary()

    def summary(self) -> Summary:
        return replace(self._counts, frequencies=tuple(self._monitor.frequencies()))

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
            if self._publishing:
                outcome.events.extend(self._verdict_events(outcome, piece))
                if self._counts.judged == judged + step:
                    outcome.events.append(self.frequency(outcome.first_row + int(piece[-1])))

    def _judge(self, outcome: Outcome, piece: Positions, values: Rows) -> None:
        at = piece
        if outcome.faults:
            at = piece[[position not in outcome.faults for position in piece.tolist()]]
        if len(at):
            X, Y = self._design.extend(values.take(at, axis=0))
            self._update(outcome, at[len(at) - len(Y) :], X, Y)
        self._counts.rows += len(piece)
        if outcome.faults:  # the update can add to them
            for position in filter(outcome.faults.__contains__, piece.tolist()):
                self._skip(outcome, position)

    def _skip(self, outcome: Outcome, position: int) -> None:
        self._counts.skipped += 1
        outcome.status[position] = "skipped"
        row, reason = outcome.first_row + position, outcome.faults[position]
        outcome.events.append(status(self.name, row, "skipped", reason))

    def _update(self, outcome: Outcome, at: Positions, X: Rows, Y: Rows) -> None:
        verdicts = self._monitor.update_many(X, Y)
        outcome.record(at, Y, verdicts)
        judged = ~np.isnan(verdicts.p_value)
        if not judged.all():
            for position in at[verdicts.status == "skipped"].tolist():
                outcome.faults[position] = "its transformed or lagged values are too large"
        blind = (verdicts.status == "blind")[judged]
        rows, costs = outcome.first_row + at[judged], verdicts.cost[judged]
        outcome.events.extend(self._sight.follow(rows, blind, costs, self._counts.judged))
        self._counts.judged += len(rows)
        self._counts.alerts += int(np.count_nonzero(verdicts.alert))
        self._counts.blind += int(np.count_nonzero(blind))

    def _verdict_events(self, outcome: Outcome, piece: Positions) -> Iterator[Event]:
        every_arrival = self._settings.publish.verdicts
        for position in (
            piece if every_arrival else piece[outcome.status[piece] == "alert"]
        ).tolist():
            row, verdict = outcome.first_row + position, outcome.status.item(position)
            details = {"alpha": self._settings.monitor.alpha} | outcome.details(position)
            if every_arrival:
                yield Event("verdict", self.name, row, {"status": verdict} | details)
            if verdict == "alert":
                yield Event("alert", self.name, row, details)
