"""The raw rows: the window as it was at the last rebuild, then every arrival since.

All else in the engine follows from these, to the bit, so they are all that is saved of a fit.
"""

from typing import NamedTuple, Self

import numpy as np

from streamcov.engine.kernels.jit import Floats, Integers, cell, kernel

LARGEST = 1e100  # sums of squares of anything up to this are far from overflow


class Window(NamedTuple):
    columns: Floats  # the intercept's ones, the features, then the targets
    size: int  # observations in a full window
    height: int  # rows in an observation: 1, except in the general form
    intercept: bool
    warm_up: int  # observations that the first fit waits for
    resume_at: Integers  # if not zero, it waits for this many instead, as a saved one is replayed
    rebuilt: Integers  # observations that the last rebuild saw; zero during the warm-up
    stored: Integers
    passed: Integers  # rows that could not be learnt, but still count towards the first full window

    @classmethod
    def empty(cls, size: int, warm_up: int, height: int, width: int, intercept: bool) -> Self:
        columns = np.zeros((width, windows_kept(width) * size * height))
        return cls(columns, size, height, intercept, warm_up, cell(), cell(), cell(), cell())


def windows_kept(width: int) -> int:
    """Return how many windows are stored before a rebuild: more if wide, as it costs width²."""
    return 2 if width <= 8 else 4


@kernel
def length(window: Window) -> int:
    """Return N, the number of observations now in the window."""
    stored: int = window.stored[0]
    return min(stored, window.size)


@kernel
def is_warming_up(window: Window) -> bool:
    needed = window.resume_at[0] or max(window.warm_up - window.passed[0], 1)
    return not window.rebuilt[0] and window.stored[0] < needed


@kernel
def is_complete(window: Window) -> bool:
    """Return whether the window's first `size` rows have come."""
    stored: int = window.stored[0]
    return stored > 0 and stored + window.passed[0] >= window.size


@kernel
def is_full(window: Window) -> bool:
    stored: int = window.stored[0]
    return stored * window.height == len(window.columns[0])


@kernel
def stage(window: Window, x: Floats, y: Floats) -> bool:
    """Put an arrival just past the stored rows, without counting it. False if it is unusable."""
    usable = True
    features = x.shape[1]
    for row in range(window.height):
        at = window.stored[0] * window.height + row
        window.columns[0, at] = 1.0  # overwritten if there is no intercept
        for j in range(features + y.shape[1]):
            value = x[row, j] if j < features else y[row, j - features]
            window.columns[window.intercept + j, at] = value
            usable &= abs(value) <= LARGEST
    return usable


@kernel
def stand_in(window: Window, x: Floats, y: Floats) -> None:
    """Overwrite a one-row arrival with the row that it will push out, so the window stays as it is.

    A window that is still growing repeats its rows in turn.
    """
    stored: int = window.stored[0]
    if stored:
        at, features = stored - window.size if stored >= window.size else stored // 2, x.shape[1]
        for j in range(features):
            x[0, j] = window.columns[window.intercept + j, at]
        y[0, 0] = window.columns[window.intercept + features, at]


@kernel
def forget(window: Window) -> None:
    """Drop the rows that have left the window."""
    kept = length(window)
    dropped = (window.stored[0] - kept) * window.height
    for j in range(len(window.columns)):
        column, later = window.columns[j], window.columns[j, dropped:]
        for i in range(kept * window.height):
            column[i] = later[i]
    window.stored[0] = window.rebuilt[0] = kept
