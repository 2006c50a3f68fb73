"""The kernels' arrays for one stream, joined to the compiled loop that works on them."""

from collections.abc import Callable

import numpy as np

from streamcov.engine.kernels.blocks import Blocks
from streamcov.engine.kernels.fit import WindowFit
from streamcov.engine.kernels.jit import Floats, compile_for
from streamcov.engine.kernels.loop import ALERT, STATUSES, Results, State, advance
from streamcov.engine.kernels.pinned import pin
from streamcov.engine.kernels.ranks import Ranks
from streamcov.engine.kernels.ridge import Ridge
from streamcov.engine.kernels.tally import Tally
from streamcov.engine.kernels.window import Window, windows_kept
from streamcov.engine.results import Verdict, Verdicts
from streamcov.engine.settings import MonitorSettings
from streamcov.engine.shapes import Shapes

_STATUS_NAMES = np.array(STATUSES)
_OVERHEAD = 24_000  # bytes of padding, small arrays and Python's objects
_compiled: dict[tuple[type, type], Callable[..., None]] = {}


class Machine:
    """The compiled loop checks nothing, so every array reaches it through this class."""

    def __init__(self, settings: MonitorSettings, shapes: Shapes, tally: Tally) -> None:
        self.shapes = shapes
        (height, features), (_, targets) = shapes.matrices
        size, width = settings.window, settings.intercept + features + targets
        window = Window.empty(size, settings.warm_up, height, width, settings.intercept)
        fit = WindowFit.empty(window, targets, settings.ridge)
        options = settings.rule == "qtilde", settings.frozen, settings.early
        self.state = State(window, fit, Ranks.empty(size), tally, *options)
        ridge = Ridge.empty(fit) if settings.ridge and height == 1 else None
        blocks = Blocks.empty(fit) if height > 1 else None
        self._parts = tuple(part and pin(part) for part in (self.state, ridge, blocks))

        # A single arrival goes through arrays made once, which saves most of the cost of a call.
        xs, ys = np.zeros((1, height, features)), np.zeros((1, height, targets))
        results = Results.empty(ys)
        self._x, self._y = xs.reshape(shapes.x), ys.reshape(shapes.y)
        self._numbers = tuple(array.data for array in results[:-1])
        self._prediction = results.prediction.reshape(shapes.y)
        self._single = {
            learning: (*self._parts, xs, ys, results, int(not learning), 1)
            for learning in (False, True)
        }

        variant = type(ridge), type(blocks)
        if variant not in _compiled:
            _compiled[variant] = compile_for(advance, *self._single[True])
        self._advance = self._loop = _compiled[variant]

    def one(self, x: Floats, y: Floats | float, learning: bool) -> Verdict:
        """Judge an arrival of exactly `shapes`."""
        self._x[()], self._y[()] = x, y
        self._advance(*self._single[learning])
        status, cost, threshold, p_value = self._numbers
        code = status[0]
        prediction = self._prediction.copy() if self.shapes.y else self._prediction.item()
        return Verdict(STATUSES[code], code == ALERT, cost[0], threshold[0], p_value[0], prediction)

    def many(self, xs: Floats, ys: Floats, wait: int = 0, every: int = 1) -> Verdicts:
        count = len(ys)
        x_matrix, y_matrix = self.shapes.matrices
        xs = _laid_out(xs.reshape(count, *x_matrix))
        ys = _laid_out(ys.reshape(count, *y_matrix))
        results = Results.empty(ys)
        if self._advance is _refuse:
            _refuse()
        try:  # the loop lets other threads run, and they must keep out of its arrays
            self._advance = _refuse
            self._loop(*self._parts, xs, ys, results, wait, every)
        finally:
            self._advance = self._loop
        status, cost, threshold, p_value, prediction = results
        prediction = prediction.reshape(count, *self.shapes.y)
        return Verdicts(
            _STATUS_NAMES.take(status), status == ALERT, cost, threshold, p_value, prediction
        )

    def stored(self) -> Floats:
        """The features and then the targets of each row, from the last rebuild's window onwards."""
        window = self.state.window
        return window.columns[int(window.intercept) :, : window.stored[0] * window.height].T


def footprint(settings: MonitorSettings, features: int, targets: int, height: int = 1) -> int:
    """About how many bytes a machine takes, for arrivals of `height` rows of this shape."""
    width = settings.intercept + features + targets
    grams = 3 if settings.ridge else 1
    a_row = (windows_kept(width) + 1) * width + 2 * grams + 1
    return (
        8 * (settings.window * height * a_row + (grams + 1) * width * (width - targets)) + _OVERHEAD
    )


def _laid_out(values: Floats) -> Floats:
    """As the loop takes them. This is several times quicker than np.require."""
    values = np.ascontiguousarray(values, np.float64)
    return values if values.flags.aligned else values.copy()


def _refuse(*_: object) -> None:
    raise RuntimeError("another thread is updating this monitor; use it from one thread at a time")
