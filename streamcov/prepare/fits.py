"""The engine as a stage's state: which features each fit gets, and saving by key."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import msgspec
import numpy as np
from msgspec.structs import replace

from streamcov.config.model import ModelSettings
from streamcov.core.block import Block, Flags, Floats, Integers
from streamcov.core.stage import Stateful
from streamcov.engine.kernels.loop import Extras, Gate, Results
from streamcov.engine.monitors import (
    NO_EXTRAS,
    NO_GATE,
    Layout,
    Monitors,
    SavedStream,
    footprint,
)
from streamcov.engine.refitting import refitted
from streamcov.engine.settings import CommitteeSettings

_decode = msgspec.msgpack.Decoder(SavedStream).decode


class Fits(Stateful):
    """One fit for all of a stream's targets, or if they are `separate` one for each."""

    def __init__(
        self,
        model: ModelSettings,
        monitor: CommitteeSettings,
        targets: int,
        separate: bool,
        threads: int = 1,
    ) -> None:
        # A weight multiplies the intercept's one too, which makes that a feature like the others.
        self._ones = model.volatility and monitor.intercept
        self._model, self._threads = model, threads
        self._monitor = replace(monitor, intercept=False) if self._ones else monitor
        width = self._ones + model.width(targets)
        shared = Layout(width, targets, lagged=model.lagged)
        self.layout = Layout(width, 1, fits=targets) if separate else shared

    @cached_property
    def monitors(self) -> Monitors:
        """The monitors, which are made at first use, after their size has been checked."""
        return Monitors(self._monitor, self.layout, threads=self._threads)

    @property
    def bytes_per_key(self) -> int:
        return footprint(self._monitor, self.layout)

    def update(
        self,
        block: Block,
        results: Results | None = None,
        gate: Gate = NO_GATE,
        extras: Extras = NO_EXTRAS,
    ) -> Results:
        absent, ready = block.absent if self._model.averages else _absent(block), block.ready
        if absent is not None:
            ready = ready & ~absent.all(axis=1)
        x = self.features(block.x, block.weights)
        return self.monitors.update(block.key, ready, x, block.y, results, absent, gate, extras)

    def reserve(self, count: int) -> None:
        self.monitors.reserve(count)

    def save(self, keys: Integers) -> list[bytes]:
        return [msgspec.msgpack.encode(self.monitors.save(key)) for key in keys.tolist()]

    def restore(self, keys: Integers, saved: Sequence[bytes]) -> None:
        self.monitors.restore(keys.tolist(), list(map(_decode, saved)))

    def inherit(self, old: Self, keys: Integers) -> None:
        before, after = (old._monitor, old.layout), (self._monitor, self.layout)
        saved = [refitted(old.monitors.save(key), before, after) for key in keys.tolist()]
        self.monitors.restore(keys.tolist(), saved)

    def drop(self, keys: Integers) -> None:
        self.monitors.clear(keys.tolist())

    def features(self, x: Floats, weights: Floats | None = None) -> Floats:
        """Return each fit's features. With `own_lags`, a fit gets only its own target's lags."""
        if weights is None:
            return x if self.layout.fits == 1 else x.take(self._columns, axis=1)
        if not x.shape[1]:  # the intercept is the only term
            return weights
        x = x.take(self._columns, axis=1)
        if self._ones:
            x = np.concatenate([np.ones((*weights.shape, 1)), x], axis=2)
        return x * weights[:, :, None]

    @cached_property
    def _columns(self) -> Integers:
        """[fit, term]: the columns of x that each fit takes."""
        fits, model = self.layout.fits, self._model
        columns = np.tile(np.arange(model.shared + model.lagged * fits), (fits, 1))
        if not model.own_lags:
            return columns
        return np.hstack(
            [columns[:, : model.shared], columns[0, model.shared :].reshape(-1, fits).T]
        )


def _absent(block: Block) -> Flags | None:
    """Return the targets that have no value, or no baseline to predict it from."""
    if block.absent is None or block.baseline is None:
        return block.absent
    return np.asarray(block.absent | (np.isnan(block.baseline) & ~block.bad[:, None]))
