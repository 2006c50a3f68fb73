"""`Monitor`, the engine's public class for one stream."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from streamcov.engine import saved, units
from streamcov.engine.base import BaseMonitor
from streamcov.engine.kernels.conformal import LOWER, UPPER
from streamcov.engine.kernels.jit import Floats
from streamcov.engine.kernels.window import length
from streamcov.engine.machine import Machine
from streamcov.engine.results import Value, Verdict
from streamcov.engine.settings import SIGNS, Direction, MonitorSettings, Rule
from streamcov.engine.validation import checked

_DEFAULT = MonitorSettings()


class Monitor(BaseMonitor):
    """Least squares over a sliding window, with alerts at a guaranteed false-alert rate.

    An arrival is an `x` and a `y`. `x` is None, a row of features or, with `intercept=False`, a
    matrix with a row for each value of `y`. `y` is a number or a vector. The first arrival fixes
    the shapes. If the arrivals are exchangeable, each alerts with probability at most `alpha`.

    A wrong shape or setting raises `ValueError` and changes nothing. During the warm-up there is
    no fit, so `thresholds()` is empty and the other numbers are NaN. Use a monitor from one thread
    at a time; a long `update_many` lets other threads run.

    >>> monitor = Monitor(window=19, alpha=0.05)
    >>> _ = monitor.update_many(None, [20 + i % 3 for i in range(19)])
    >>> monitor.update(None, 21.5).status, monitor.update(None, 30).status
    ('ok', 'alert')

    Args:
        window: Observations in the window, N.
        alpha: The highest chance of a false alert; at least 1/(N + 1).
        rule: The paper's equation 3 ("qbar") or its tighter equation 15 ("qtilde"). "joint" judges
            x and y together, by their Mahalanobis distance; its verdicts also have `shares`.
            "conformal" ranks one target's signed residual, and is exact in each tail.
        intercept: Whether to fit a constant term.
        levels: The coverage levels that `frequencies` counts.
        min_window: Start judging at this many observations, not at N.
        ridge: The ridge penalty for each observation.
        adapt: The step that steers the long-run alert rate to `alpha` on any sequence.
        frozen: Keep the first full window for good.
        early: While a growing window's n rows are too few for `alpha`, alert at 1/(n + 1).
        delay: A judged row waits for this many more before it enters the window.
        reject_above: A row whose cost is over this many times its threshold is not learnt.
        relearn_after: After so many such rows in a row, the window starts again from them.
        direction: Under "conformal", "down" or "up" spends all of `alpha` on that tail. With
            "both" each tail has half, so the window must be twice as long.
    """

    def __init__(
        self,
        window: int = _DEFAULT.window,
        alpha: float = _DEFAULT.alpha,
        *,
        rule: Rule = _DEFAULT.rule,
        intercept: bool = _DEFAULT.intercept,
        levels: Sequence[float] | None = _DEFAULT.levels,
        min_window: int | None = _DEFAULT.min_window,
        ridge: float = _DEFAULT.ridge,
        adapt: float = _DEFAULT.adapt,
        frozen: bool = _DEFAULT.frozen,
        early: bool = _DEFAULT.early,
        delay: int = _DEFAULT.delay,
        reject_above: float | None = _DEFAULT.reject_above,
        relearn_after: int | None = _DEFAULT.relearn_after,
        direction: Direction = "both",
    ) -> None:
        given = locals()
        fields = MonitorSettings.__struct_fields__
        settings = checked(MonitorSettings, {name: given[name] for name in fields})
        if not (isinstance(direction, str) and direction in SIGNS):
            raise ValueError(f"direction must be 'both' or 'up' or 'down'; got {direction!r}")
        if direction != "both" and not settings.is_conformal:
            raise ValueError(f"direction needs rule conformal; rule {rule} has no sides")
        settings.require_rows_for_tails(1, direction == "both")
        super().__init__(settings, direction)

    def predict(self, x: ArrayLike | None = None) -> Value:
        """The fit's value at `x`.

        If `x` is outside a singular window's span, the redundant features are ignored.
        """
        return self._probe(x).prediction

    def interval(self, x: ArrayLike | None = None) -> tuple[Value, Value]:
        """The prediction ± √threshold, as (low, high).

        It holds y with probability at least 1 − alpha. For a vector y it is the box around the
        covered ball. Under conformal each side has its own bound, and one that cannot alert is
        infinite.
        """
        verdict = self._probe(x)
        if math.isfinite(verdict.threshold) and (
            knots := self._started().first.members[0].conformal
        ):
            low, high = knots.bounds[0, [LOWER, UPPER]].tolist()
            return 0 * verdict.prediction + low, 0 * verdict.prediction + high  # shaped like y
        radius = math.nan
        if verdict.threshold >= 0:  # never narrower than the rounding that a verdict forgives
            radius = max(math.sqrt(verdict.threshold), units.resolution(self._started().fit))
        return verdict.prediction - radius, verdict.prediction + radius

    def thresholds(self) -> Floats:
        """The modified costs, ascending. The i-th covers with probability at least i/(N + 1)."""
        self._refuse_joint("thresholds: they depend on the arrival; read a verdict's threshold")
        if self._settings.is_conformal:
            raise ValueError("rule conformal has no thresholds: they depend on x; use interval")
        return np.zeros(0) if self._machine is None else self._machine.thresholds(0)

    @property
    def coef(self) -> Floats:
        """The coefficients, intercept first, with a column for each target if there are several.

        They exist from the first arrival. A singular window gives the minimum-norm solution.
        """
        self._refuse_joint("coef: it fits no regression; use qtilde for one")
        machine = self._started()
        coef = units.coefficients(machine.fit)
        one_target = len(machine.shapes.x) == 2 or not machine.shapes.y
        return self._once_fitted(coef[:, 0] if one_target else coef)

    @property
    def gram_inverse(self) -> Floats:
        """(XᵀX)⁻¹ over the window, in the units of x, intercept first. Under joint, y follows x.

        It includes the penalty under `ridge`. A singular window gives the pseudo-inverse.
        """
        return self._once_fitted(units.gram_inverse(self._started().fit))

    @property
    def unlearnt(self) -> int:
        """How many rows `reject_above` has kept out. Their share adds to the false-alert rate."""
        backlog = self._machine and self._machine.first.backlog
        return backlog.unlearnt.item() if backlog else 0

    def to_bytes(self) -> bytes:
        """The whole state, for `from_bytes`."""
        (member,), _ = saved.members_of(self._machine, self._settings, 1)
        histogram, recent = self._counts()
        own = replace(member, histogram=histogram, recent=recent, direction=self._direction)
        return saved.MONITOR.encode(own)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """A monitor that goes on exactly as the saved one would have.

        Bytes that are damaged, cut short or from a newer release raise `ValueError`.
        """
        state = saved.MONITOR.decode(data)
        stream = saved.stream_of([state], 0)
        return cls(**state.settings.arguments, direction=state.direction)._restore(
            state.shapes, stream, state.histogram, state.recent
        )

    def _window(self) -> tuple[Floats, Floats]:
        """Return the rows now in the window, oldest first, as `update_many` takes them."""
        if self._machine is None:
            return np.zeros(0), np.zeros(0)
        shapes, window = self._machine.shapes, self._machine.window
        count, stop = length(window), window.stored[0] * window.height
        rows = window.columns[int(window.intercept) :, stop - count * window.height : stop].T
        xs, ys = np.hsplit(rows.copy(), [self._machine.layout.features])
        return xs.reshape(count, *shapes.x), ys.reshape(count, *shapes.y)

    def _probe(self, x: ArrayLike | None) -> Verdict:
        """Check `x` with a y of zero, since the prediction and threshold do not depend on y."""
        self._refuse_joint("prediction or interval without y; use check(x, y), or rule qtilde")
        if self._machine is None:
            return Verdict("warmup", False, math.nan, math.nan, math.nan, math.nan)
        return self.check(x, np.zeros(self._machine.shapes.y))

    def _refuse_joint(self, what: str) -> None:
        if self._settings.is_joint:
            raise ValueError(f"rule joint has no {what}")

    def _started(self) -> Machine:
        if self._machine is None:
            raise AttributeError("the monitor has had no arrivals, so it has no fit")
        return self._machine

    def _once_fitted(self, values: Floats) -> Floats:
        return values if self._started().window.rebuilt[0] else np.full_like(values, np.nan)
