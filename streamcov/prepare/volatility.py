"""`volatility`: weighted least squares, with each row divided by a forecast σ of its error.

The errors are those of a pilot fit, which is not weighted and has a short warm-up. σ² is a mix of a
fast and a slow exponential mean of their squares. With a season by the clock, σ also has a factor
for the time of day.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from streamcov.config.durations import seconds_in
from streamcov.config.settings import Settings
from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.engine.kernels.jit import compiled, kernel
from streamcov.engine.settings import CommitteeSettings
from streamcov.prepare.fits import Fits
from streamcov.prepare.season import EARLY
from streamcov.records.zones import DAY, wall_clock

FAST, SLOW, USUAL = (1 - 0.5 ** (1 / half_life) for half_life in (5, 50, 1000))
FAST_SHARE = 0.75
FLOOR = 0.2  # of the usual σ, so that the tick after a flat spell is not infinite
CEILING = 8  # an error counts as at most so many σ, so that a bad tick does not hide the next
ENOUGH = 10  # errors for a first forecast
PILOT_WINDOW = 250
_FORECAST = np.dtype(
    [("errors", "i8"), ("moves", "i8"), ("fast", "f8"), ("slow", "f8"), ("log_usual", "f8")]
)
SLOTS = 288  # in a day, or in a shorter season
PRIOR, MEMORY = 3, 60  # errors: the weight of a slot's first factor, 1; and the most that it weighs
_MEAN = np.dtype([("errors", "i8"), ("excess", "f8")])  # a mean that starts at 1, less that 1


class State(NamedTuple):
    forecasts: NDArray[Any]  # [key, target]
    factors: NDArray[Any]  # [key, target, slot]; the last slot has the mean size of error ÷ slow σ


def pilot_rows(settings: Settings) -> int:
    """Return the number of rows before the pilot's first error."""
    width = settings.monitor.intercept + settings.model.width(len(settings.model.targets))
    return 2 * width + 2


class Volatility(ArrayState[State], Stage[Block, Block]):
    name = "volatility"

    def __init__(self, settings: Settings) -> None:
        model, rows, targets = settings.model, pilot_rows(settings), len(settings.model.targets)
        season = seconds_in("season", model.season) if isinstance(model.season, str) else 0.0
        self._period, self._zone = min(season, DAY), settings.source.timezone
        factors = np.zeros((0, targets, (SLOTS + 1) * bool(season)), _MEAN)
        super().__init__(State(np.zeros((0, targets), _FORECAST), factors))
        window, intercept = max(PILOT_WINDOW, 5 * rows), settings.monitor.intercept
        pilot = CommitteeSettings(window, 0.5, intercept=intercept, min_window=rows)
        self._pilot = Fits(replace(model, volatility=False), pilot, targets, separate=True)

    def process(self, block: Block) -> Block:
        results = self._pilot.update(block.replace(ready=block.learnable))
        sigma, ready = np.empty(block.y.shape), block.ready.copy()
        pilot = results.prediction.reshape(block.y.shape), results.cost
        _forecast(*self.state, block.key, self._slots(block), block.y, *pilot, sigma, ready)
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

    def _slots(self, block: Block) -> Integers:
        """Return each row's time of day as a slot, or −1. With no season there are none."""
        if not self._period:
            return block.key[:0]
        slots = np.floor(wall_clock(block.time, self._zone) / self._period * SLOTS + EARLY) % SLOTS
        if block.repeated is not None:  # these come again with another row's time
            slots[block.repeated] = -1
        return np.asarray(np.nan_to_num(slots, nan=-1), np.int64)


@compiled
def _forecast(
    forecasts: NDArray[Any],
    factors: NDArray[Any],
    keys: Integers,
    slots: Integers,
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
            slot, usual = slots[i] if len(slots) else -1, _sigma(forecast)
            factor = max(1 + factors[key, j, slot].excess, FLOOR) if slot >= 0 else 1.0
            most, sigma[i, j] = max(most, forecast.errors), usual * factor
            if not math.isnan(error):
                error = error / factor if cost[i] else 0.0  # with no cost, it is only rounding
                if slot >= 0 and forecast.moves >= ENOUGH:
                    size = min(error / max(math.sqrt(forecast.slow), FLOOR * usual), CEILING)
                    _learn_factor(factors[key, j, slot], factors[key, j, SLOTS], factor, size)
                _learn(forecast, error, usual)
        ready[i] &= most >= ENOUGH


@kernel
def _sigma(forecast: Any) -> float:
    """Return the forecast σ. Until a target first moves it has no scale, and 1 will do."""
    if not forecast.moves:
        return 1.0
    variance = FAST_SHARE * forecast.fast + (1 - FAST_SHARE) * forecast.slow
    return max(math.sqrt(variance), FLOOR * math.exp(forecast.log_usual), 1e-100)


@kernel
def _learn_factor(own: Any, overall: Any, factor: float, size: float) -> None:
    """Move a slot's factor towards the one that would have made this error's size a usual one."""
    own.errors, overall.errors = own.errors + 1, overall.errors + 1
    overall.excess += max(USUAL, 1 / (overall.errors + PRIOR)) * (size - 1 - overall.excess)
    wanted = factor * size / max(1 + overall.excess, 1e-3)
    own.excess += (min(wanted, CEILING * factor) - 1 - own.excess) / min(own.errors + PRIOR, MEMORY)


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
