"""The stages that the settings ask for, in order. Every command prepares its rows with these."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from streamcov.config.settings import ModelSettings
from streamcov.engine.kernels.window import LARGEST
from streamcov.engine.settings import CommitteeSettings
from streamcov.prepare.lags import Lags
from streamcov.prepare.projection import Projection
from streamcov.prepare.scale import AutoScale, FixedScale
from streamcov.prepare.stage import Stage
from streamcov.prepare.transform import Transform
from streamcov.records.block import Block, Flags


def preparation(model: ModelSettings, monitor: CommitteeSettings) -> Iterator[Stage[Block, Block]]:
    """The model must name its targets."""
    targets = model.targets
    if model.transform != "none":
        yield Transform(model.transform, len(targets) + len(model.features))
    if model.projection:
        yield Projection(model.projection)
    if model.reach:
        yield Lags(model.offsets, len(targets))
    if model.scale == "auto":
        yield AutoScale(model, monitor)
    elif model.scale != "none":
        yield FixedScale(model)


def prepared(block: Block, monitor: CommitteeSettings, model: ModelSettings) -> Block:
    """The rows that this model makes of whole streams, in the targets' own units."""
    for stage in preparation(replace(model, scale="none"), monitor):
        stage.reserve(block.key.max(initial=0) + 1)
        block = stage.process(block)
    return block.select(block.ready)


def usable(block: Block) -> Flags:
    """The engine would skip the other rows."""
    return np.asarray(np.all(np.abs(np.hstack([block.x, block.y])) <= LARGEST, axis=1))


def feature_names(model: ModelSettings) -> list[str]:
    """Of the columns of x."""
    components = [f"component {place + 1}" for place in range(len(model.projection))]
    lagged = [f"{target} lag {offset}" for offset in model.offsets for target in model.targets]
    return [*(components or model.features), *lagged]
