"""Groups a stream's alerts into incidents, so that one fault is one thing to act on."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.config.settings import IncidentSettings
from streamcov.engine.kernels.jit import callback, kernel
from streamcov.engine.kernels.loop import Gate, Results
from streamcov.engine.kernels.pinned import pin
from streamcov.engine.results import ALERT, SKIPPED, WARMUP
from streamcov.pipeline.results import Notes
from streamcov.prepare.stage import ArrayState
from streamcov.records.block import Block, Flags, Floats, Integers

INCIDENT = np.dtype([("first_row", "i8"), ("alerts", "i8"), ("worst_cost", "f8")])
PROGRESS = np.dtype(
    [
        ("verdicts", "i8"),
        ("alerts", "i8"),
        ("last_alert", "i8"),  # as a number of verdicts, from 0
        ("since", "i8"),  # the first verdict after the last incident
        ("is_open", "i8"),
    ]
)
RECENT_ALERT = np.dtype([("verdict", "i8"), ("row", "i8"), ("cost", "f8")])


class State(NamedTuple):
    progress: NDArray[Any]
    latest: NDArray[Any]  # the open incident, or else the last
    recent: NDArray[Any]  # [key, slot]: as many of the last alerts as open one, in a ring


class Changes(NamedTuple):
    """What happened at each row of a block."""

    is_open: Flags
    changed: Flags
    incident: NDArray[Any]  # written only where it changed

    @classmethod
    def empty(cls, rows: int) -> Self:
        return cls(np.zeros(rows, bool), np.zeros(rows, bool), np.empty(rows, INCIDENT))

    def notes(self) -> Notes:
        at = self.changed.nonzero()[0]
        return Notes("incident", at, self._details(at))

    def _details(self, at: Integers) -> Iterator[dict[str, Any]]:
        both = zip(self.is_open[at].tolist(), self.incident[at].tolist(), strict=True)
        for is_open, (first_row, alerts, worst) in both:
            state = "open" if is_open else "closed"
            yield {"state": state, "first_row": first_row, "alerts": alerts, "worst_cost": worst}


class Context(NamedTuple):
    state: State
    keys: Integers
    rows: Integers
    status: NDArray[np.int8]
    cost: Floats
    changes: Changes
    among: int
    close_after: int
    hold: bool


class Incidents(ArrayState[State]):
    """It runs inside the engine's loop. With `hold`, a row is not learnt while one is open."""

    name = "incidents"

    def __init__(self, settings: IncidentSettings, hold: bool = False) -> None:
        needed, among = settings.quorum
        recent = np.zeros((0, needed), RECENT_ALERT)
        super().__init__(State(np.zeros(0, PROGRESS), np.zeros(0, INCIDENT), recent))
        self._rules = among, min(settings.close_after, 2**62), hold

    def gate(self, block: Block, changes: Changes, results: Results) -> Gate:
        """It follows the verdicts as the engine writes them to `results`, and fills `changes`."""
        columns = block.key, block.row, results.status, results.cost
        context = pin(Context(self.state, *columns, changes, *self._rules))
        return Gate(_follow(context), context)


@callback
def _follow(context: Context, i: int) -> bool:
    """Take row i's verdict. Returns whether the row may be learnt."""
    key, status, changes = context.keys[i], context.status[i], context.changes
    progress = context.state.progress[key]
    was_open = progress.is_open
    if status == ALERT:
        _note_alert(context, key, context.rows[i], context.cost[i])
    if status != WARMUP and status != SKIPPED:
        if progress.is_open and progress.verdicts - progress.last_alert >= context.close_after:
            progress.is_open, progress.since = 0, progress.verdicts + 1
        progress.verdicts += 1
    changes.is_open[i], changes.changed[i] = progress.is_open, progress.is_open != was_open
    if changes.changed[i]:
        changes.incident[i] = context.state.latest[key]
    return not (context.hold and progress.is_open)


@kernel
def _note_alert(context: Context, key: int, row: int, cost: float) -> None:
    state = context.state
    progress, incident, recent = state.progress[key], state.latest[key], state.recent[key]
    alert = recent[progress.alerts % len(recent)]
    alert.verdict, alert.row, alert.cost = progress.verdicts, row, cost
    progress.alerts, progress.last_alert = progress.alerts + 1, progress.verdicts
    oldest = recent[progress.alerts % len(recent)]
    if progress.is_open:
        _add(incident, row, cost)
    elif progress.alerts >= len(recent) and progress.verdicts - oldest.verdict < context.among:
        progress.is_open, incident.alerts, incident.worst_cost = 1, 0, math.nan
        for slot in range(progress.alerts, progress.alerts + len(recent)):
            alert = recent[slot % len(recent)]
            if alert.verdict >= progress.since:  # or else it was part of the last incident
                _add(incident, alert.row, alert.cost)


@kernel
def _add(incident: Any, row: int, cost: float) -> None:
    if not incident.alerts:
        incident.first_row = row
    incident.alerts += 1
    if cost > incident.worst_cost or math.isnan(incident.worst_cost):
        incident.worst_cost = cost
