"""The engine as a stage: prepared rows in, verdicts out."""

from collections.abc import Sequence
from functools import cached_property, partial

import msgspec
import numpy as np

from streamcov.config.settings import ModelSettings, Settings
from streamcov.engine.kernels.loop import Results
from streamcov.engine.monitors import Layout, Monitors, SavedStream, footprint
from streamcov.engine.results import SKIPPED
from streamcov.pipeline.incidents import Changes, Incidents
from streamcov.pipeline.results import VerdictBlock
from streamcov.prepare.stage import Stage
from streamcov.records.block import Block, Floats, Integers

_decode = msgspec.msgpack.Decoder(SavedStream).decode


class Detector(Stage[Block, VerdictBlock]):
    """`incidents` sees each verdict before its row is learnt, and so can keep the row out."""

    name = "detector"

    def __init__(self, settings: Settings, targets: int, incidents: Incidents) -> None:
        self._settings, self._incidents = settings, incidents
        self._layout = layout_of(settings.model, targets)

    @cached_property
    def _monitors(self) -> Monitors:
        """Not made until its size has been checked."""
        return Monitors(self._settings.monitor, self._layout)

    @property
    def bytes_per_key(self) -> int:
        return footprint(self._settings.monitor, self._layout)

    def process(self, block: Block) -> VerdictBlock:
        changes = Changes.empty(len(block))
        x = features_by_fit(block.x, self._settings.model, self._layout)
        gate = partial(self._incidents.gate, block, changes)
        results = self._monitors.update(block.key, block.ready, x, block.y, gate)
        if block.repeated is not None:
            new = ~block.repeated
            block, results = block.select(new), Results._make(column[new] for column in results)
            changes = Changes._make(column[new] for column in changes)
        return _verdicts(block, results, changes)

    def reserve(self, count: int) -> None:
        self._monitors.reserve(count)

    def save(self, keys: Integers) -> list[bytes]:
        return [msgspec.msgpack.encode(self._monitors.save(key)) for key in keys.tolist()]

    def restore(self, keys: Integers, saved: Sequence[bytes]) -> None:
        self._monitors.restore(keys.tolist(), list(map(_decode, saved)))

    def drop(self, keys: Integers) -> None:
        self._monitors.clear(keys.tolist())


def layout_of(model: ModelSettings, targets: int) -> Layout:
    if model.is_separate:
        return Layout(model.width(targets), targets=1, fits=targets)
    return Layout(model.width(targets), targets)


def features_by_fit(x: Floats, model: ModelSettings, layout: Layout) -> Floats:
    """A separate fit has the shared features, and then its own target's lags."""
    if layout.fits == 1:
        return x
    lags = model.shared + np.arange(x.shape[1] - model.shared).reshape(-1, layout.fits).T
    shared = np.tile(np.arange(model.shared), (layout.fits, 1))
    return x.take(np.hstack([shared, lags]), axis=1)


def all_skipped(block: Block) -> VerdictBlock:
    """For records that come before any target is known."""
    results = Results.empty(block.y)
    for numbers in (results.cost, results.threshold, results.p_value):
        numbers[:] = np.nan
    return _verdicts(block, results, Changes.empty(len(block)))


def _verdicts(block: Block, results: Results, changes: Changes) -> VerdictBlock:
    results.status[block.bad] = SKIPPED
    predicted = results.prediction.reshape(block.y.shape)
    if block.unit is not None:
        with np.errstate(over="ignore"):
            predicted *= block.unit
    return VerdictBlock(
        key=block.key,
        row=block.row,
        time=block.time,
        position=block.position,
        status=results.status,
        cost=results.cost,
        threshold=results.threshold,
        p_value=results.p_value,
        missed=results.missed,
        observed=block.y if block.observed is None else block.observed,
        predicted=predicted,
        unit=np.broadcast_to(1.0, block.y.shape) if block.unit is None else block.unit,
        incident=changes.is_open,
        blind=np.zeros(len(block), bool),
        notes=(changes.notes(),),
    )
