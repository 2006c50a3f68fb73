"""A regressor with intervals whose coverage is guaranteed."""

import math
from typing import Any

from river import base, stats
from river.conf.interval import Interval

from streamcov.engine.monitor import Monitor
from streamcov.engine.settings import Direction, MonitorSettings, Rule
from streamcov.river.features import ADDED_DEFAULTS, Features, number

_DEFAULT = MonitorSettings()


class WindowRegressor(base.Regressor):
    """Least squares over a sliding window. The arguments are `Monitor`'s.

    On exchangeable data an interval holds y with probability at least 1 − alpha. In the warm-up,
    and for a dict that lacks a feature, the prediction is the mean of every y so far and the
    interval is unbounded.

    >>> model = WindowRegressor(window=99)
    >>> for i in range(99):
    ...     model.learn_one({"load": i % 11}, 2 * (i % 11) + i % 3)
    >>> round(model.predict_one({"load": 5}), 6)
    11.0
    >>> interval = model.predict_one({"load": 5}, with_interval=True)
    >>> 12 in interval, 13 in interval
    (True, False)
    """

    delay, reject_above, relearn_after = ADDED_DEFAULTS
    direction: Direction = "both"

    def __init__(
        self,
        window: int = _DEFAULT.window,
        alpha: float = _DEFAULT.alpha,
        *,
        rule: Rule = _DEFAULT.rule,
        intercept: bool = _DEFAULT.intercept,
        min_window: int | None = _DEFAULT.min_window,
        ridge: float = _DEFAULT.ridge,
        adapt: float = _DEFAULT.adapt,
        frozen: bool = _DEFAULT.frozen,
        delay: int = _DEFAULT.delay,
        reject_above: float | None = _DEFAULT.reject_above,
        relearn_after: int | None = _DEFAULT.relearn_after,
        direction: Direction = "both",
    ) -> None:
        self.direction = direction
        self.delay, self.reject_above, self.relearn_after = delay, reject_above, relearn_after
        if rule == "joint":
            raise ValueError("rule joint predicts no y from x alone; use qtilde, or a detector")
        self.window, self.alpha, self.rule, self.intercept = window, alpha, rule, intercept
        self.min_window, self.ridge, self.adapt, self.frozen = min_window, ridge, adapt, frozen
        self._monitor = Monitor(**self._get_params())
        self._features = Features()
        self._mean = stats.Mean()

    def learn_one(self, x: dict[Any, Any], y: Any) -> None:
        """Add the features and the target to the window."""
        target, row = number("y", y), self._features.learn(x)
        if row and self._monitor.update(row, target).status != "skipped":
            self._mean.update(target)

    def predict_one(self, x: dict[Any, Any], with_interval: bool = False) -> Any:
        """A number, or with `with_interval` a `river.conf.Interval`."""
        row = self._features.read(x)
        prediction = float(self._monitor.predict(row))
        if math.isnan(prediction):
            return Interval(-math.inf, math.inf) if with_interval else self._mean.get()
        return Interval(*map(float, self._monitor.interval(row))) if with_interval else prediction
