"""Each stream's incidents, as they are kept and saved.

A stream has a slot for one incident of unusual readings, and under the raw checks a further slot
for each column, so that a dead sensor does not hide the next fault. Under the check `coefficient`
its last slot is for a lasting change.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.config.settings import Settings
from streamcov.core.block import Integers
from streamcov.core.stage import ArrayState, packed
from streamcov.incidents import version1

UNCHANGED, OPENED, RECOVERED, RELEARNED, ENDED = range(5)  # the last is by an operator
ALERTED = 5  # an open incident has alerted again
READINGS, LASTING = 0, -1  # the first slot and the last; column j has slot 1 + j

# A change to any of these needs a new version of the stage.
INCIDENT = np.dtype(
    [
        *(("first_row", "i8"), ("alerts", "i8"), ("worst_cost", "f8"), ("severity", "f8")),
        *(("observed", "f8"), ("expected", "f8"), ("centre", "f8"), ("tolerance", "f8")),
        ("quiet", "i8"),  # rows with news of its cause since its last alert
        *(("rows", "i4"), ("longest", "i4")),  # an outage's length, and that of the usual run
        ("cause", "i4"),
        ("joined", "i4"),  # while this slot's column is out: the slot of its incident
        ("check", "i1"),
        ("usual", "i1"),  # consecutive rows with the cause within `tolerance` of `centre`
        *(("is_back", "?"), ("is_open", "?")),
        ("began_as_outage", "?"),
        ("target", "i2"),  # of a lasting change
    ],
    align=True,
)
COUNTS = np.dtype([("verdicts", "i8"), ("alerts", "i8"), ("withheld", "i8"), ("minute", "f8")])
ALERT = np.dtype(
    [
        *(("verdict", "i8"), ("row", "i8"), ("cost", "f8"), ("severity", "f8")),
        *(("observed", "f8"), ("expected", "f8"), ("centre", "f8"), ("tolerance", "f8")),
        *(("cause", "i4"), ("check", "i1")),
        ("is_free", "?"),  # whether it came after the last incident, and so can join the next
    ],
    align=True,
)


class State(NamedTuple):
    incidents: NDArray[Any]  # [key, slot]: the open incident, or else the last
    counts: NDArray[Any]  # verdicts, alerts for a quorum, the latest withheld rows and their minute
    quorum: NDArray[Any]  # [key, place]: a ring of as many of the last alerts as open an incident


class Incidents(ArrayState[State]):
    name, version, absorbs = "incidents", 2, ("channel incidents",)

    def __init__(self, settings: Settings) -> None:
        model = settings.model
        self._usual = 1 + len(model.targets + model.features) * settings.alerts.finds_outages
        self._has_lasting = "coefficient" in settings.alerts.checks
        slots = self._usual + self._has_lasting
        quorum = np.zeros((0, settings.incidents.quorum[0]), ALERT)
        super().__init__(State(np.zeros((0, slots), INCIDENT), np.zeros(0, COUNTS), quorum))

    def open_ones(self, keys: Integers) -> list[tuple[int, np.void]]:
        """Return these streams' open incidents with their keys, slot by slot."""
        slots, at = self.state.incidents["is_open"][keys].T.nonzero()
        return [*zip(keys[at].tolist(), self.state.incidents[keys[at], slots], strict=True)]

    def inherit(self, old: Self, keys: Integers) -> None:
        """Under another quorum, the alerts towards one are counted afresh."""
        ours, theirs = self.state, old.state
        slots = min(self._usual, old._usual)
        ours.incidents[keys, :slots] = theirs.incidents[keys, :slots]
        if self._has_lasting and old._has_lasting:
            ours.incidents[keys, LASTING] = theirs.incidents[keys, LASTING]
        ours.counts[keys] = theirs.counts[keys]
        if ours.quorum.shape[1] == theirs.quorum.shape[1]:
            ours.quorum[keys] = theirs.quorum[keys]
        else:
            ours.counts["alerts"][keys] = 0

    def upgrade(self, saved: Mapping[str, bytes], version: int) -> bytes:
        new = State._make(np.zeros((1, *array.shape[1:]), array.dtype) for array in self.state)
        version1.read(saved[self.name], saved.get(self.absorbs[0]), *(array[0] for array in new))
        return packed(new._asdict(), np.zeros(1, np.int64))[0]
