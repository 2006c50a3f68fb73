"""Each stream's latest record, and whether the stream has been silent since."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.prepare.stage import ArrayState
from streamcov.records.block import NO_RECORD, Block, Flags, Integers
from streamcov.records.labels import Cells, Label, labels_at


class State(NamedTuple):
    seen: Flags  # whether there has been a record
    row: Integers
    label: NDArray[Any]  # its time, as it spelled it
    silent: Flags


class Activity(ArrayState[State]):
    name = "activity"

    def __init__(self) -> None:
        super().__init__(State(*(np.zeros(0, kind) for kind in (bool, np.int64, object, bool))))

    def follow(self, records: Block, times: Cells | None) -> Integers:
        """Returns the records that end a silence."""
        state, key = self.state, records.key
        if len(key) and records.row.min() == NO_RECORD:  # closing a span is no sign of life
            real = np.flatnonzero(records.row != NO_RECORD)
            return real[self.follow(records.select(real), times)]
        resuming = np.flatnonzero(state.silent[key])
        if len(resuming):
            resuming = np.sort(resuming[np.unique(key[resuming], return_index=True)[1]])
        state.row[key] = records.row  # of a key's several rows, the last stays
        lasts = np.flatnonzero(state.row[key] == records.row)
        state.label[key[lasts]] = np.array(labels_at(times, records.position[lasts]), object)
        state.seen[key[lasts]], state.silent[key[lasts]] = True, False
        return resuming

    def silence(self, keys: Integers) -> None:
        self.state.silent[keys] = True

    def latest(self, keys: Integers) -> list[tuple[int | None, Label]]:
        """The row and the time of each one's last record."""
        columns = (column[keys].tolist() for column in self.state[:3])
        return [
            (row, label) if seen else (None, None)
            for seen, row, label in zip(*columns, strict=True)
        ]
