"""A monitor whose targets are each divided by a scale, so that no unit drowns the others."""

import logging

import numpy as np
from msgspec.structs import asdict, replace
from numpy.typing import NDArray

from streamcov.config.settings import Settings
from streamcov.engine.committee import Committee
from streamcov.engine.monitor import Monitor
from streamcov.engine.results import Verdicts
from streamcov.errors import listed
from streamcov.pipeline.design import Rows, engine_rows, engine_settings
from streamcov.pipeline.saved import packed, unpacked
from streamcov.records.columns import given_scale

log = logging.getLogger(__name__)


class ScaledMonitor:
    """Costs and thresholds are in scaled units, and predictions in the user's."""

    def __init__(self, settings: Settings) -> None:
        self.monitor = new_monitor(settings)
        self.scale: Rows | None = None
        self.unscaled = bytearray()  # the warm-up's X and Y side by side, until auto has a scale
        self.flat: tuple[int, ...] = ()  # the columns of X that are held at zero
        self._settings = settings

    def update_many(self, X: Rows, Y: Rows, targets: tuple[str, ...]) -> Verdicts:
        setting = self._settings.model.scale
        if setting == "none":
            return self._judge(X, Y)
        if self.scale is None:
            if setting == "auto":
                return self._while_measuring(X, Y, targets)
            self.scale = given_scale(setting, targets)
        lags = np.tile(self.scale, len(self._settings.model.offsets))
        with np.errstate(over="ignore"):  # the monitor skips what is too large
            X = X / np.concatenate([np.ones(self._settings.model.shared), lags])
            if self.flat:
                X[:, self.flat] = 0
            verdicts = self._judge(X, Y / self.scale)
            return replace(verdicts, prediction=verdicts.prediction * self.scale)

    def _judge(self, X: Rows, Y: Rows) -> Verdicts:
        model, intercept = self._settings.model, self._settings.monitor.intercept
        return self.monitor.update_many(engine_rows(X, Y.shape[1], model, intercept), Y)

    def _while_measuring(self, X: Rows, Y: Rows, targets: tuple[str, ...]) -> Verdicts:
        """Nothing is judged in the warm-up, so a fresh monitor can take its rows again, scaled."""
        width = X.shape[1] + Y.shape[1]
        needed = self._settings.monitor.warm_up - len(self.unscaled) // (8 * width)
        verdicts = self._judge(X[:needed], Y[:needed])
        taken = np.flatnonzero(verdicts.status == "warmup")
        self.unscaled += packed(np.hstack([X[taken], Y[taken]]))
        if len(taken) == needed:
            xs, ys = np.hsplit(unpacked(self.unscaled, width), [X.shape[1]])
            self.monitor, self.unscaled = new_monitor(self._settings), bytearray()
            self.scale = deviations_of(ys, targets)
            self.flat = _flat_lags(xs, self._settings)
            self.update_many(xs, ys, targets)
        if len(Y) <= needed:
            return verdicts
        later = asdict(self.update_many(X[needed:], Y[needed:], targets))
        return Verdicts(*(np.concatenate([getattr(verdicts, f), later[f]]) for f in later))


def new_monitor(settings: Settings) -> Monitor | Committee:
    chosen = engine_settings(settings.model, settings.monitor)
    return Committee(**asdict(chosen)) if chosen.is_committee else Monitor(**asdict(chosen.member))


def _flat_lags(X: Rows, settings: Settings) -> tuple[int, ...]:
    """A frozen window can never learn their effect, so it would go blind when one moved."""
    if not (settings.monitor.frozen and settings.monitor.intercept):
        return ()
    flat = np.flatnonzero(_spread(X)[1])
    return tuple(flat[flat >= settings.model.shared].tolist())


def deviations_of(Y: Rows, targets: tuple[str, ...]) -> Rows:
    deviations, constant = _spread(Y)
    if constant.any():
        log.warning(
            "scale: %s did not vary in the warm-up, and is left unscaled; give scale as numbers",
            listed(np.array(targets)[constant].tolist()),
        )
    return np.where(constant, 1.0, deviations)


def _spread(rows: Rows) -> tuple[Rows, NDArray[np.bool_]]:
    """Each column's deviation, and whether that is only rounding."""
    # A column at a time, so that the sums do not depend on how the batches lay in memory.
    deviations = np.array([column.std() for column in np.ascontiguousarray(rows.T)])
    return deviations, deviations <= 8 * np.finfo(float).eps * np.abs(rows).max(axis=0)
