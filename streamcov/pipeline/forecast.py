"""Forecasts of streams' next rows, which are the bounds that a made-up next row is judged by.

No prediction, band or quantile depends on the row's own targets, so any value will do for those.
"""

import math
from collections.abc import Sequence

import numpy as np

from streamcov.core.block import Block, Floats, Integers
from streamcov.core.verdicts import VerdictBlock
from streamcov.pipeline.chain import Chain
from streamcov.pipeline.pipeline import BatchPipeline

Forecast = dict[str, float | None]  # by the columns of `--out`; None where there is none yet
MADE_UP = 1e30  # so that a counter rises, and a price is positive


def forecast(
    pipeline: BatchPipeline, stream: str, targets: Sequence[str], inputs: Floats, time: float
) -> Forecast:
    """Forecast a stream's next row, on a copy. `time` is NaN for one usual step after its last."""
    chain = pipeline.router.chains[pipeline.settings.route_of(stream)]
    own = chain.keys.find([stream] if stream in chain.keys else [])
    copy = chain.copy_of(own, np.zeros(len(own), np.int64))
    verdicts, (place,) = _probed(copy, copy.keys.add([stream]), inputs[None], time)
    return _columns(verdicts, place, targets)


def last_forecasts(pipeline: BatchPipeline, streams: list[str]) -> dict[str, Forecast]:
    """Forecast those streams that need no features. It changes their state, so call it last."""
    found = {}
    for chain, at, keys in pipeline.router.shares(pipeline.keys.find(streams)):
        if not (chain.settings.model.features or chain.settings.monitor.is_joint):
            # Their only input is any `when`, which is taken to hold.
            inputs = np.ones((len(keys), chain.settings.model.inputs))
            verdicts, places = _probed(chain, keys, inputs, math.nan)
            for i, place in zip(at.tolist(), places, strict=True):
                found[streams[i]] = _columns(verdicts, place, pipeline.targets)
    return {stream: found[stream] for stream in streams if stream in found}


def _probed(
    chain: Chain, keys: Integers, inputs: Floats, time: float
) -> tuple[VerdictBlock, list[int]]:
    """Give each stream a made-up record. Return the verdicts, and the place of each one's last."""
    count, model = len(chain.targets), chain.settings.model
    values = np.hstack([np.full((len(keys), count), MADE_UP), inputs])
    times = chain.next_times(keys) if math.isnan(time) else np.full(len(keys), time)
    block = Block.of(values, count, keys, time=times)
    if chain.resample:  # the record closes only any earlier span, so close its own too
        chain.process(block)
        block = Block.closing(keys, count, model.inputs, chain.resample.next_starts(keys))
    verdicts = chain.probe(block)
    lasts = {key: place for place, key in enumerate(verdicts.key.tolist())}
    return verdicts, [lasts.get(key, -1) for key in keys.tolist()]


def _columns(block: VerdictBlock, place: int, targets: Sequence[str]) -> Forecast:
    row = block.select(slice(place, place + 1) if place >= 0 else slice(0))
    columns = dict(zip(("predicted", "lower", "upper"), (row.predicted, *row.band), strict=True))
    columns |= {} if row.deviation is None else {"deviation": row.deviation}
    cells = {
        f"{n}_{target}": c[:, j] for j, target in enumerate(targets) for n, c in columns.items()
    }
    cells |= row.quantile_columns(slice(None), targets)
    return {name: c.item() if len(c) and np.isfinite(c[0]) else None for name, c in cells.items()}
