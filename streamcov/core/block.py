"""The columns that go from stage to stage. A row may be of any stream."""

from typing import Any, Self

import numpy as np
from msgspec import Struct
from msgspec.structs import asdict, replace
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

NO_RECORD = -1  # the position of a row that a stage has made, and the row of a closing record
# `Rows.lacks` says why a row is not judged. A positive code is 1 + a column that its span lacks.
LATE, STRAY = -1, -2  # its span has been closed; or its time is far from its stream's
RESTING = -3  # it is outside `when`, or in a pause
CUT_SHORT = -4  # it is a sum over a span in which the input starts or ends
NO_STATE = -5  # the column of `when` has no value in its span
NO_RATE = -6  # no time has passed since the row before
BEHIND = -7  # its stream has had a later record, and `late` says to skip it
CORRECTED = -8  # a total has fallen a little, or is back after a fall
INPUT_ENDS = np.inf  # the time of a closing record after which no more will come
GAP = np.inf  # a value that is missing from a record whose others are still watched


class Rows(Struct, frozen=True, eq=False, kw_only=True):
    """Arrays with one entry for each row. Each stream's rows are oldest first.

    No stage changes an array that it was given, so whoever is handed one can keep it.
    """

    key: Integers  # the stream's number
    row: Integers  # the record's place in the input
    time: Floats  # seconds since 1970, or a numeric time column's own number; NaN if unknown
    position: Integers  # the record's place in its batch, or NO_RECORD
    lacks: NDArray[np.int32] | None = None  # why a stage has made it bad, or zero
    trigger: Integers | None = None  # among spans: the position of the record that made it come

    def __len__(self) -> int:
        return len(self.key)

    def replace(self, **columns: Any) -> Self:
        return replace(self, **columns)

    def select(self, rows: Flags | Integers | slice) -> Self:
        arrays = (item for item in asdict(self).items() if type(item[1]) is np.ndarray)
        return self.replace(**{name: column[rows] for name, column in arrays})

    def joined(self, *others: Self) -> Self:
        arrays = (name for name, column in asdict(self).items() if type(column) is np.ndarray)
        if not others:
            return self
        parts = self, *others
        return self.replace(
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays}
        )


class Block(Rows, frozen=True, eq=False, kw_only=True):
    """Rows on their way to the engine."""

    y: Floats  # [row, target]
    x: Floats  # [row, feature]
    # Stages and the engine pass over a row that is not ready, and it is reported as warm-up.
    ready: Flags
    bad: Flags  # its record was, so its values are NaN and it is reported as skipped
    observed: Floats | None = None  # y in the user's units, if a stage has rescaled it
    unit: Floats | None = None  # what takes y, and so a prediction of it, back to those units
    repeated: Flags | None = None  # it was reported earlier, and comes again only to be learnt
    after_gap: Flags | None = None  # nothing may reach back past it
    baseline: Floats | None = None  # [row, target]: the season's value, in the user's units
    absent: Flags | None = None  # [row, target]: its y only holds a place, and must not be used
    outages: NDArray[Any] | None = None  # [row, target or feature]: what the raw checks found
    weights: Floats | None = None  # [row, target]: what multiplies the features of its fit
    clock: Floats | None = None  # the time that its stream's records agree on, in seconds; or NaN
    wild: Flags | None = None  # [row, target or feature]: if any is, nothing may learn the row
    tame: Floats | None = None  # y, with an ordinary value in the place of each wild one
    useless: Floats | None = None  # [row, target]: only a wild value could leave a wider band
    restarts: tuple[tuple[int, "Block"], ...] = ()  # a warm-up's last row, and all of it screened

    @classmethod
    def of(
        cls,
        values: Floats,
        targets: int,
        key: Integers | None = None,
        row: Integers | None = None,
        time: Floats | None = None,
        keeps_gaps: bool = False,
    ) -> Self:
        """Make a block of records' targets and then their features, which are NaN for a bad one.

        With `keeps_gaps`, a bad record is ready too, so that it holds its place in a season.
        """
        count, position = len(values), np.arange(len(values))
        bad = np.isnan(values[:, 0]) if targets else np.ones(count, bool)
        return cls(  # with copies, so that compiled code always sees one kind of array
            key=np.zeros(count, np.int64) if key is None else key.astype(np.int64),
            row=position if row is None else row.copy(),
            time=np.full(count, np.nan) if time is None else time.copy(),
            position=position,
            y=values[:, :targets].copy(),
            x=values[:, targets:].copy(),
            ready=np.ones(count, bool) if keeps_gaps else ~bad,
            bad=bad,
        )

    @classmethod
    def closing(
        cls, keys: Integers, targets: int, features: int, time: Floats | None = None
    ) -> Self:
        """Return records with no values, which close these keys' open spans.

        `time` is the start of each one's next span. With none, the input has ended.
        """
        values = np.full((len(keys), targets + features), GAP)
        time = np.full(len(keys), INPUT_ENDS) if time is None else time
        return cls.of(values, targets, keys, np.full(len(keys), NO_RECORD), time)

    @property
    def unscaled(self) -> Floats:
        """The targets in the user's units."""
        return self.y if self.observed is None else self.observed

    @property
    def present(self) -> Floats:
        """A copy of the targets and the features side by side, with NaN for a target's `absent`."""
        y = self.y if self.absent is None else np.where(self.absent, np.nan, self.y)
        return np.concatenate((y, self.x), 1)

    @property
    def past(self) -> Floats:
        """The targets as later rows should look back on them."""
        return self.y if self.tame is None else self.tame

    @property
    def learnable(self) -> Flags:
        """Whether each row is ready, and has no wild value."""
        if self.wild is None or True not in self.wild.tobytes():
            return self.ready
        return np.asarray(self.ready & ~self.wild.any(axis=1))

    def passing_over(self, rows: Flags, why: int, keeps_place: bool = False) -> Self:
        """Make these rows bad, with a code for `lacks`."""
        lacks = np.zeros(len(self), np.int32) if self.lacks is None else self.lacks
        if True not in rows.tobytes():
            return replace(self, lacks=lacks)
        y, x = (np.where(rows[:, None], np.nan, values) for values in (self.y, self.x))
        ready, lacks = self.ready & (~rows | keeps_place), np.where(rows, np.int32(why), lacks)
        return replace(self, y=y, x=x, ready=ready, bad=self.bad | rows, lacks=lacks)

    def marked(self, wild: Flags, ordinary: Floats) -> Self:
        """Mark the wild values. Both arrays are indexed last by target, and then by feature."""
        if True not in wild.tobytes():
            return replace(self, wild=wild, tame=self.y)
        count = self.y.shape[1]
        return replace(
            self, wild=wild, tame=np.where(wild[:, :count], ordinary[..., :count], self.y)
        )

    def rescaled(self, unit: Floats, **columns: Any) -> Self:
        """Divide the targets by `unit`. Predictions will be multiplied by it again."""
        total = unit if self.unit is None else self.unit * unit
        return replace(self, y=self.y / unit, observed=self.unscaled, unit=total, **columns)


def grouped(key: Integers) -> tuple[Integers, list[Integers]]:
    """Return the distinct keys, ascending, and where each one's rows are."""
    order = np.argsort(key, kind="stable")
    starts = np.flatnonzero(np.diff(key[order], prepend=-1))
    return key[order[starts]], np.split(order, starts)[1:]
