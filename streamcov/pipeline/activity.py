"""Each stream's latest record, and whether the stream has been silent since."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState
from streamcov.records.labels import Cells, Label, labels_at
from streamcov.records.zones import in_seconds


class State(NamedTuple):
    seen: Flags  # whether there has been a record
    row: Integers
    label: NDArray[Any]  # its time, as the source wrote it
    silent: Flags
    time: Floats  # of its last record that had one; zero if that is not known
    is_past: Flags  # whether that record came from `history`, so that the source may repeat it


class Activity(ArrayState[State]):
    name = "activity"

    def __init__(self) -> None:
        kinds = bool, np.int64, object, bool, float, bool
        super().__init__(State(*(np.zeros(0, kind) for kind in kinds)))

    def follow(self, records: Block, times: Cells | None) -> list[tuple[int, bool]]:
        """Note the records. Return (place, is its stream's first) for each that ends a silence."""
        state, key, resuming = self.state, records.key, []
        if True in (silent := state.silent[key]).tobytes():
            firsts = np.unique(key[silent], return_index=True)[1]
            places, state.silent[key] = np.sort(silent.nonzero()[0][firsts]), False
            resuming = [*zip(places.tolist(), (~state.seen[key[places]]).tolist(), strict=True)]
        state.seen[key], state.row[key] = True, records.row  # of several rows, the last stays
        if times is None:
            state.label[key] = None
        else:
            dated = np.isfinite(records.time)
            state.time[key[dated]], state.is_past[key[dated]] = records.time[dated], False
            lasts = (state.row[key] == records.row).nonzero()[0]
            state.label[key[lasts]] = np.array(labels_at(times, records.position[lasts]), object)
        return resuming

    def without_repeats(self, records: Block) -> Block:
        """Leave out the records that `history` has had, up to each stream's first later one."""
        if True not in (is_past := self.state.is_past[records.key]).tobytes():
            return records
        time, last = in_seconds(records.time), in_seconds(self.state.time[records.key])
        places, first_new = np.arange(len(records)), np.full(len(self.state.time), len(records))
        np.minimum.at(first_new, records.key[time > last], places[time > last])
        return records.select(~(is_past & (time <= last) & (places < first_new[records.key])))

    def silence(self, keys: Integers) -> None:
        self.state.silent[keys] = True

    def latest(self, keys: Integers) -> list[tuple[int | None, Label]]:
        """Return the row and the time of each stream's last record."""
        columns = (column[keys].tolist() for column in self.state[:3])
        return [
            (row, label) if seen else (None, None)
            for seen, row, label in zip(*columns, strict=True)
        ]
