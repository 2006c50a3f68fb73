"""Anomaly detectors whose score is 1 − p."""

import math
from typing import Any

from river import base, datasets

from streamcov.engine.monitor import Monitor
from streamcov.engine.results import Verdict
from streamcov.engine.settings import MonitorSettings, Rule
from streamcov.river.features import ADDED_DEFAULTS, Features, number

_DEFAULT = MonitorSettings()
_ANY_ALPHA = 0.5  # any usable window serves it, and a p-value does not depend on it


class CoverageDetector(base.AnomalyDetector):
    """Scores how far a dict's values are from their means over a sliding window.

    The score is 1 − p: on exchangeable data it reaches 1 − alpha with probability at most alpha.
    It is 0 in the warm-up, and for a dict that lacks a feature. The arguments are `Monitor`'s.
    With `rule="joint"` the values need no common unit, and one that breaks with the others scores.

    >>> detector = CoverageDetector(window=19)
    >>> for i in range(19):
    ...     detector.learn_one({"bid": 20 + i % 3, "ask": 21 + i % 2})
    >>> detector.score_one({"bid": 21, "ask": 21.5}), detector.score_one({"bid": 30, "ask": 21})
    (0.0, 0.95)
    """

    delay, reject_above, relearn_after = ADDED_DEFAULTS

    def __init__(
        self,
        window: int = _DEFAULT.window,
        *,
        rule: Rule = _DEFAULT.rule,
        min_window: int | None = _DEFAULT.min_window,
        frozen: bool = _DEFAULT.frozen,
        delay: int = _DEFAULT.delay,
        reject_above: float | None = _DEFAULT.reject_above,
        relearn_after: int | None = _DEFAULT.relearn_after,
    ) -> None:
        self.delay, self.reject_above, self.relearn_after = delay, reject_above, relearn_after
        self.window, self.rule, self.min_window, self.frozen = window, rule, min_window, frozen
        self._monitor = Monitor(alpha=_ANY_ALPHA, **self._get_params())
        self._features = Features()

    def learn_one(self, x: dict[Any, Any]) -> None:
        """Add the dict's values to the window."""
        if row := self._features.learn(x):
            self._monitor.update(None, row)

    def score_one(self, x: dict[Any, Any]) -> float:
        """1 − p for the dict's values. Nothing is learnt."""
        row = self._features.read(x)
        return _score(self._monitor.check(None, row)) if row else 0.0

    def _unit_test_skips(self) -> set[str]:
        """Skip the checks that river runs on its CreditCard data, unless that is downloaded."""
        if datasets.CreditCard().is_downloaded:
            return set()
        return {
            "check_bounded_memory_growth",
            "check_clone_is_independent",
            "check_disappearing_features",
            "check_emerging_features",
            "check_learn_one",
            "check_no_state_aliasing_with_input",
            "check_pickling",
            "check_predict_one_before_any_learn",
            "check_predict_one_pure",
            "check_radically_disappearing_features",
            "check_roc_auc",
            "check_shuffle_features_no_impact",
        }


class SupervisedCoverageDetector(base.SupervisedAnomalyDetector):
    """Scores how far y is from its least squares fit on x over a sliding window.

    The score is as `CoverageDetector`'s, and the arguments are `Monitor`'s.

    >>> detector = SupervisedCoverageDetector(window=99)
    >>> for i in range(99):
    ...     detector.learn_one({"load": i % 10}, 2 * (i % 10) + i % 3)
    >>> detector.score_one({"load": 5}, 30)
    0.99
    """

    delay, reject_above, relearn_after = ADDED_DEFAULTS

    def __init__(
        self,
        window: int = _DEFAULT.window,
        *,
        rule: Rule = _DEFAULT.rule,
        intercept: bool = _DEFAULT.intercept,
        min_window: int | None = _DEFAULT.min_window,
        ridge: float = _DEFAULT.ridge,
        frozen: bool = _DEFAULT.frozen,
        delay: int = _DEFAULT.delay,
        reject_above: float | None = _DEFAULT.reject_above,
        relearn_after: int | None = _DEFAULT.relearn_after,
    ) -> None:
        self.delay, self.reject_above, self.relearn_after = delay, reject_above, relearn_after
        self.window, self.rule, self.intercept = window, rule, intercept
        self.min_window, self.ridge, self.frozen = min_window, ridge, frozen
        self._monitor = Monitor(alpha=_ANY_ALPHA, **self._get_params())
        self._features = Features()

    def learn_one(self, x: dict[Any, Any], y: Any) -> None:
        """Add the features and the target to the window."""
        target = number("y", y)
        if row := self._features.learn(x):
            self._monitor.update(row, target)

    def score_one(self, x: dict[Any, Any], y: Any, **_: Any) -> float:
        """1 − p for y, given the features. In a river pipeline, pass it as `y=`."""
        # A pipeline hands y on only to a method that takes any keyword.
        row = self._features.read(x)
        return _score(self._monitor.check(row, number("y", y))) if row else 0.0


def _score(verdict: Verdict) -> float:
    return 0.0 if math.isnan(verdict.p_value) else 1 - verdict.p_value
