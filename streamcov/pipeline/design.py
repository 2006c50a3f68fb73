"""One stream's good records as the monitor's (x, y): the transform, the projection and the lags."""

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from streamcov.config.settings import ModelSettings, Settings
from streamcov.engine.kernels.window import LARGEST
from streamcov.engine.settings import CommitteeSettings

Rows = NDArray[np.float64]


class Design:
    def __init__(self, model: ModelSettings) -> None:
        self._model = model
        self.past: Rows | None = None  # the rows that the next difference and lags need

    def extend(self, values: Rows) -> tuple[Rows, Rows]:
        """X and Y for rows of targets and features. A stream's first rows only supply the past."""
        reach, needed = self._model.reach, _rows_before_first(self._model)
        if needed:
            values = values if self.past is None else np.concatenate([self.past, values])
            self.past = values[-needed:].copy()
        values = _transformed(values, self._model.transform)
        split = values.shape[1] - len(self._model.features)
        targets, features = values[:, :split], values[:, split:]
        if self._model.projection:
            features = self._projected(features)
        if not reach:
            return features, targets
        count = max(len(values) - reach, 0)
        lagged = [targets[reach - offset :][:count] for offset in self._model.offsets]
        return np.hstack([features[reach:], *lagged]), targets[reach:]

    def _projected(self, features: Rows) -> Rows:
        """Summed in a fixed order, since a matrix product's rounding depends on the batch."""
        weights = np.array(self._model.projection)
        sums = np.zeros((len(features), len(weights)))
        with np.errstate(over="ignore", invalid="ignore"):  # the monitor skips what is too large
            for feature, its_weights in zip(features.T, weights.T, strict=True):
                sums += feature[:, None] * its_weights
        return sums


def engine_settings(model: ModelSettings, monitor: CommitteeSettings) -> CommitteeSettings:
    """For the x of `engine_rows`, which holds any intercepts of separate targets itself."""
    return replace(monitor, intercept=False) if model.is_separate else monitor


def engine_rows(X: Rows, targets: int, model: ModelSettings, intercept: bool) -> Rows:
    """Separate targets take the paper's general form: x has a row and a block of columns each."""
    if not model.is_separate:
        return X
    shared, lagged = np.hsplit(X, [model.shared])
    blocks = np.zeros((len(X), targets, targets, intercept + model.width(targets)))
    for target in range(targets):
        own = np.ones((len(X), int(intercept))), shared, lagged[:, target::targets]
        blocks[:, target, target] = np.hstack(own)
    return blocks.reshape(len(X), targets, targets * blocks.shape[-1])


def feature_names(model: ModelSettings, targets: tuple[str, ...]) -> list[str]:
    """Of the columns of X."""
    components = [f"component {place + 1}" for place in range(len(model.projection))]
    lagged = [f"{target} lag {offset}" for offset in model.offsets for target in targets]
    return [*(components or model.features), *lagged]


def usable_rows(X: Rows, Y: Rows) -> NDArray[np.bool_]:
    """A monitor would skip the others."""
    return np.asarray(np.all(np.abs(np.hstack([X, Y])) <= LARGEST, axis=1))


def rows_for_a_verdict(settings: Settings) -> int:
    return _rows_before_first(settings.model) + settings.monitor.warm_up + 1


def _rows_before_first(model: ModelSettings) -> int:
    return model.reach + (model.transform != "none")


def _transformed(values: Rows, transform: str) -> Rows:
    if transform == "none":
        return values
    before, after = values[:-1], values[1:]
    with np.errstate(over="ignore", divide="ignore"):  # the monitor skips what is too large
        if transform == "diff":
            return after - before
        return after / before - 1 if transform == "returns" else np.log(after / before)
