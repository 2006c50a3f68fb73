"""`volatility`: weighted least squares, with each row divided by a forecast σ of its error.

The errors are those of a pilot fit, which is not weighted and has a short warm-up. σ² is a mix of a
fast and a slow exponential mean of their squares.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from streamcov.config.settings import Settings
from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled, kernel
from streamcov.engine.settings import CommitteeSettings
from streamcov.prepare.fits import Fits

FAST, SLOW, USUAL = (1 - 0.5 ** (1 / half_life) for half_life in (5, 50, 1000))
FAST_SHARE = 0.75
FLOOR = 0.2  # of the usual σ, so that the tick after a flat spell is not infinite
CEILING = 8  # an error counts as at most so many σ, so that a bad tick does not hide the next
ENOUGH = 10  # errors for a first forecast
PILOT_WINDOW = 250
_FORECAST = np.dtype(
    [("errors", "i8"), ("moves", "i8"), ("fast", "f8"), ("slow", "f8"), ("log_usual", "f8")]
)


class State(NamedTuple):
    forecasts: NDArray[Any]  # [key, target]


def pilot_rows(settings: Settings) -> int:
    """Return the number of rows before the pilot's first error."""
    width = settings.monitor.intercept + settings.model.width(len(settings.model.targets))
    return 2 * width + 2


class Volatility(ArrayState[State], Stage[Block, Block]):
    name = "volatility"

    def __init__(self, settings: Settings) -> None:
        model, rows, targets = settings.model, pilot_rows(settings), len(settings.model.targets)
        super().__init__(State(np.zeros((0, targets), _FORECAST)))
        window, intercept = max(PILOT_WINDOW, 5 * rows), settings.monitor.intercept
        pilot = CommitteeSettings(window, 0.5, intercept=intercept, min_window=rows)
        self._pilot = Fits(replace(model, volatility=False), pilot, targets, separate=True)

    def process(self, block: Block) -> Block:
        results = self._pilot.update(block.replace(ready=block.learnable))
        sigma, ready = np.empty(block.y.shape), block.ready.copy()
        pilot = results.prediction.reshape(block.y.shape), results.cost
        _forecast(self.state.forecasts, block.key, block.y, *pilot, sigma, ready)
        return block.rescaled(sigma, weights=np.reciprocal(sigma), ready=ready)

    @property
    def bytes_per_key(self) -> int:
        return super().bytes_per_key + self._pilot.bytes_per_key

    def reserve(self, count: int) -> None:
        super().reserve(count)
        self._pilot.reserve(count)

    def save(self, keys: Integers) -> list[bytes]:
        both = zip(super().save(keys), self._pilot.save(keys), strict=True)
        return list(map(msgspec.msgpack.encode, both))

    def restore(self, keys: Integers, saved: Sequence[bytes]) -> None:
        parts = [msgspec.msgpack.decode(data, type=tuple[bytes, bytes]) for data in saved]
        super().restore(keys, [own for own, _ in parts])
        self._pilot.restore(keys, [pilot for _, pilot in parts])

    def drop(self, keys: Integers) -> None:
        super().drop(keys)
        self._pilot.drop(keys)


@compiled
def _forecast(
    forecasts: NDArray[Any],
    keys: Integers,
    y: Floats,
    predicted: Floats,
    cost: Floats,
    sigma: Floats,
    ready: Flags,
) -> None:
    for i, key in enumerate(keys):
        most = 0
        for j in range(y.shape[1]):
            forecast, error = forecasts[key, j], abs(y[i, j] - predicted[i, j])
            most, sigma[i, j] = max(most, forecast.errors), _sigma(forecast)
            if not math.isnan(error):  # with no cost, it is only rounding
                _learn(forecast, error if cost[i] else 0.0, sigma[i, j])
        ready[i] &= most >= ENOUGH


@kernel
def _sigma(forecast: Any) -> float:
    """Return the forecast σ. Until a target first moves it has no scale, and 1 will do."""
    if not forecast.moves:
        return 1.0
    variance = FAST_SHARE * forecast.fast + (1 - FAST_SHARE) * forecast.slow
    return max(math.sqrt(variance), FLOOR * math.exp(forecast.log_usual), 1e-100)


@kernel
def _learn(forecast: Any, error: float, sigma: float) -> None:
    """Update the forecast with an error. Each mean is a plain one until its memory is full."""
    forecast.errors += 1
    square = min(error, CEILING * sigma if forecast.moves >= ENOUGH else 1e100) ** 2
    forecast.fast += max(FAST, 1 / forecast.errors) * (square - forecast.fast)
    forecast.slow += max(SLOW, 1 / forecast.errors) * (square - forecast.slow)
    if square:
        forecast.moves += 1
        forecast.log_usual += max(USUAL, 1 / forecast.moves) * (
            math.log(forecast.slow) / 2 - forecast.log_usual
        )
