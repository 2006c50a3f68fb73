"""The public face of the engine."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from streamcov.engine import saved, units
from streamcov.engine.kernels.jit import Floats
from streamcov.engine.kernels.tally import Tally, coverage
from streamcov.engine.kernels.window import length
from streamcov.engine.machine import Machine
from streamcov.engine.results import Frequency, Value, Verdict, Verdicts
from streamcov.engine.settings import MonitorSettings, checked
from streamcov.engine.shapes import Shapes, arrivals, floats

_DEFAULT = MonitorSettings()
_NO_FEATURES = np.zeros(0)


class Monitor:
    """Least squares over a sliding window, with alerts at a guaranteed false-alert rate.

    An arrival is an `x` and a `y`. `x` is None, a row of features or, with `intercept=False`, a
    matrix with a row for each value of `y`. `y` is a number or a vector. The first arrival fixes
    the shapes. If the arrivals are exchangeable, each alerts with probability at most `alpha`.

    >>> monitor = Monitor(window=19, alpha=0.05)
    >>> _ = monitor.update_many(None, [20 + i % 3 for i in range(19)])
    >>> monitor.update(None, 21.5).status, monitor.update(None, 30).status
    ('ok', 'alert')

    Args:
        window: Observations in the window, N.
        alpha: The highest chance of a false alert; at least 1/(N + 1).
        rule: The paper's equation 3 ("qbar") or its tighter equation 15 ("qtilde").
        intercept: Whether to fit a constant term.
        levels: The coverage levels that `frequencies` counts.
        min_window: Start judging at this many observations, not at N.
        ridge: The ridge penalty for each observation.
        adapt: The step that steers the long-run alert rate to `alpha` on any sequence.
        frozen: Keep the first full window for good.
        early: While a growing window's n rows are too few for `alpha`, alert at 1/(n + 1).
    """

    def __init__(
        self,
        window: int = _DEFAULT.window,
        alpha: float = _DEFAULT.alpha,
        *,
        rule: Literal["qbar", "qtilde"] = _DEFAULT.rule,
        intercept: bool = _DEFAULT.intercept,
        levels: Sequence[float] | None = _DEFAULT.levels,
        min_window: int | None = _DEFAULT.min_window,
        ridge: float = _DEFAULT.ridge,
        adapt: float = _DEFAULT.adapt,
        frozen: bool = _DEFAULT.frozen,
        early: bool = _DEFAULT.early,
    ) -> None:
        given = (window, alpha, rule, intercept, levels, min_window, ridge, adapt, frozen, early)
        settings = checked(
            MonitorSettings, dict(zip(_DEFAULT.__struct_fields__, given, strict=True))
        )
        self._settings = settings
        self._tally = Tally.empty(settings.counted_levels, settings.alpha, settings.adapt)
        self._machine: Machine | None = None

    def update(self, x: ArrayLike | None, y: ArrayLike) -> Verdict:
        """Judge an arrival, then let it into the window."""
        return self._judge(x, y, True, True)

    def check(self, x: ArrayLike | None, y: ArrayLike) -> Verdict:
        """Judge an arrival, and change nothing."""
        return self._judge(x, y, False, False)

    def update_many(self, X: ArrayLike | None, Y: ArrayLike) -> Verdicts:
        """`update` on each row of `X` and `Y` in turn, in one compiled loop."""
        return self._many(*arrivals(X, Y))

    def predict(self, x: ArrayLike | None = None) -> Value:
        """The fit's value at `x`."""
        return self._probe(x).prediction

    def interval(self, x: ArrayLike | None = None) -> tuple[Value, Value]:
        """The prediction ± √threshold. It holds y with probability at least 1 − alpha."""
        verdict = self._probe(x)
        radius = math.nan
        if verdict.threshold >= 0:  # never narrower than the rounding that a verdict forgives
            radius = max(math.sqrt(verdict.threshold), units.resolution(self._started().state.fit))
        return verdict.prediction - radius, verdict.prediction + radius

    def thresholds(self) -> Floats:
        """The modified costs, ascending. The i-th covers with probability at least i/(N + 1)."""
        if self._machine is None or not self._machine.state.window.rebuilt[0]:
            return np.zeros(0)
        state = self._machine.state
        return np.sort(state.ranks.modified[: length(state.window)])

    def frequencies(self) -> list[Frequency]:
        """For each level, how often its threshold has covered the arrivals."""
        return frequencies(self._settings, self._tally)

    @property
    def coef(self) -> Floats:
        """The coefficients, intercept first, with a column for each target if there are several."""
        machine = self._started()
        coef = units.coefficients(machine.state.fit)
        one_target = len(machine.shapes.x) == 2 or not machine.shapes.y
        return self._once_fitted(coef[:, 0] if one_target else coef)

    @property
    def gram_inverse(self) -> Floats:
        """(XᵀX)⁻¹ over the window, in the units of x, intercept first."""
        return self._once_fitted(units.gram_inverse(self._started().state.fit))

    def to_bytes(self) -> bytes:
        """The whole state, for `from_bytes`."""
        return saved.MONITOR.encode(self._capture())

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """A monitor that goes on exactly as the saved one would have."""
        return cls._restored(saved.MONITOR.decode(data))

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return repr(self._settings).replace("MonitorSettings", type(self).__name__)

    def _window(self) -> tuple[Floats, Floats]:
        """The rows now in the window, oldest first, as `update_many` takes them."""
        if self._machine is None:
            return np.zeros(0), np.zeros(0)
        shapes, count = self._machine.shapes, length(self._machine.state.window)
        rows, (height, features) = self._machine.stored(), shapes.matrices[0]
        xs, ys = np.hsplit(rows[len(rows) - count * height :].copy(), [features])
        return xs.reshape(count, *shapes.x), ys.reshape(count, *shapes.y)

    def _capture(self) -> saved.Saved:
        return saved.capture(self._settings, self._tally, self._machine)

    @classmethod
    def _restored(cls, snapshot: saved.Saved) -> Self:
        monitor = cls(**msgspec.structs.asdict(snapshot.settings))
        monitor._machine = saved.restore(snapshot, monitor._tally)
        return monitor

    def _many(self, xs: Floats, ys: Floats, wait: int = 0, every: int = 1) -> Verdicts:
        if not len(ys):
            none = np.zeros(0)
            return Verdicts(none.astype(str), none.astype(bool), none, none, none, ys)
        return self._machine_for(xs.shape[1:], ys.shape[1:], True).many(xs, ys, wait, every)

    def _judge(self, x: Any, y: Any, learning: bool, keep: bool) -> Verdict:
        """With `keep`, a first arrival fixes the shapes."""
        x = _NO_FEATURES if x is None else floats(x, "x")
        y_shape = () if isinstance(y, float) else (y := floats(y, "y")).shape
        machine = self._machine
        if machine is None or x.shape != machine.shapes.x or y_shape != machine.shapes.y:
            machine = self._machine_for(x.shape, y_shape, keep)
            x, y = x.reshape(machine.shapes.x), np.reshape(y, machine.shapes.y)
        return machine.one(x, y, learning)

    def _probe(self, x: ArrayLike | None) -> Verdict:
        """The prediction and the threshold do not depend on y, so any y will do."""
        if self._machine is None:
            return Verdict("warmup", False, math.nan, math.nan, math.nan, math.nan)
        return self.check(x, np.zeros(self._machine.shapes.y))

    def _machine_for(self, x: tuple[int, ...], y: tuple[int, ...], keep: bool) -> Machine:
        shapes = Shapes.of(x, y, self._settings.intercept)
        machine = self._machine or Machine(self._settings, shapes, self._tally)
        machine.shapes.require(shapes)
        if keep:
            self._machine = machine
        return machine

    def _started(self) -> Machine:
        if self._machine is None:
            raise AttributeError("the monitor has had no arrivals, so it has no fit")
        return self._machine

    def _once_fitted(self, values: Floats) -> Floats:
        return values if self._started().state.window.rebuilt[0] else np.full_like(values, np.nan)


def frequencies(settings: MonitorSettings, tally: Tally) -> list[Frequency]:
    judged = int(tally.judged[0])
    return [
        Frequency(level, settings.guaranteed(level), judged, covered, observed, recent)
        for level, covered, observed, recent in coverage(tally)
    ]
