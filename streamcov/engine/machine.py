"""One stream of the engine, for arrivals and verdicts in the shapes that its user gives them."""

import logging

import numpy as np
from msgspec.structs import replace

from streamcov.core.statuses import ALERT, STATUSES
from streamcov.core.verdicts import shares_of
from streamcov.engine.kernels.blame import BLAME, IMPLIED
from streamcov.engine.kernels.coefficients import ESTIMATE, STANDARD_ERROR
from streamcov.engine.kernels.jit import Floats
from streamcov.engine.kernels.loop import CHECK, UPDATE, Results
from streamcov.engine.kernels.tally import Tally
from streamcov.engine.kernels.wild import EXTREMES, find_wild
from streamcov.engine.monitors import IN_TURN, NO_EXTRAS, Layout, Monitors, SavedWindow
from streamcov.engine.results import FittedVerdicts, JointVerdict, JointVerdicts, Verdict, Verdicts
from streamcov.engine.settings import MonitorSettings
from streamcov.engine.shapes import Shapes

log = logging.getLogger(__name__)

_STATUS_NAMES = np.array(STATUSES)


class Machine(Monitors):
    """The monitor of one stream. `window` and `fit` are those of its first member.

    `sign` is the tail that can alert under the rule conformal, or zero for both.
    """

    def __init__(
        self, settings: MonitorSettings, shapes: Shapes, tally: Tally | None = None, sign: int = 0
    ) -> None:
        (height, features), (_, targets) = shapes.matrices
        if settings.is_joint:
            settings.require_rows_for(features + targets)
        super().__init__(settings, Layout(features, targets, height), tally)
        self.shapes, extras = shapes, NO_EXTRAS._replace(signs=np.array([[sign]], np.int8))
        self._route = IN_TURN._replace(extras=extras)
        self.window, self.fit = self.first.members[0].regressions[0]

        # A single arrival goes through arrays made once, which saves most of the cost of a call.
        xs, ys = np.zeros((1, 1, height, features)), np.zeros((1, 1, height, targets))
        results = self.results_for(1)
        self._x, self._y = xs.reshape(shapes.x), ys.reshape(shapes.y)
        self._numbers = tuple(array.data for array in results[:4])
        self._explanation = results.explanations[0]
        self._prediction = self._predictions(results).reshape(shapes.y)
        self._single = {
            learning: (self.pinned, self._route, xs, ys, results, UPDATE if learning else CHECK)
            for learning in (False, True)
        }
        self._advance = self.loop

    def one(self, x: Floats, y: Floats | float, learning: bool) -> Verdict:
        """Judge an arrival of exactly `shapes`."""
        self._x[()], self._y[()] = x, y
        self._advance(*self._single[learning])
        status, cost, threshold, p_value = self._numbers
        code = status[0]
        prediction = self._prediction.copy() if self.shapes.y else self._prediction.item()
        if self.is_joint:
            numbers = cost[0], threshold[0], p_value[0], prediction
            shares = shares_of(self._explanation[BLAME])
            return JointVerdict(STATUSES[code], code == ALERT, *numbers, shares)
        return Verdict(STATUSES[code], code == ALERT, cost[0], threshold[0], p_value[0], prediction)

    def many(self, xs: Floats, ys: Floats, with_coefficients: bool = False) -> Verdicts:
        route = self._route
        if with_coefficients:
            fitted = self.coefficients_for(len(ys))
            route = route._replace(extras=route.extras._replace(coefficients=fitted))
        xs, ys = self.layout.shaped(xs, ys)
        results = self.results_for(len(ys))
        if self._advance is _refuse:
            _refuse()
        try:  # the loop lets other threads run, and they must keep out of its arrays
            self._advance = _refuse
            self.loop(self.pinned, route, xs, ys, results, UPDATE)
        finally:
            self._advance = self.loop
        status, cost, threshold, p_value = results[:4]
        prediction = self._predictions(results).reshape(len(ys), *self.shapes.y)
        columns = _STATUS_NAMES.take(status), status == ALERT, cost, threshold, p_value, prediction
        if self.is_joint:
            return JointVerdicts(*columns, shares_of(results.explanations[:, BLAME]))
        if with_coefficients:
            one_target = len(self.shapes.x) == 2 or not self.shapes.y
            both = fitted[:, :, 0] if one_target else fitted.mT
            return FittedVerdicts(*columns, both[:, ESTIMATE], both[:, STANDARD_ERROR])
        return Verdicts(*columns)

    def screen(self) -> None:
        """Fit the window again without its wild rows, if it has any. It must not yet be sliding."""
        (saved,), width = self.save(0).windows[0], self.layout.features + self.layout.targets
        rows = np.frombuffer(saved.rows, "<f8").reshape(-1, self.layout.height * width)
        if find_wild(rows, np.empty(EXTREMES), wild := np.empty(rows.shape, bool)):
            log.warning(
                "%s in the warm-up: far from all other values, and not learnt",
                ", ".join(f"{value:.6g}" for value in rows[wild][:10]),
            )
            kept, stream = rows[~wild.any(axis=1)], self.save(0)
            window = SavedWindow(kept.tobytes(), len(kept))
            self.clear([0])
            self.restore([0], [replace(stream, windows=[[window]])])

    def _predictions(self, results: Results) -> Floats:
        if self.is_joint:
            return results.explanations[:, IMPLIED, : self.layout.targets]
        return results.prediction


def _refuse(*_: object) -> None:
    raise RuntimeError("another thread is updating this monitor; use it from one thread at a time")
