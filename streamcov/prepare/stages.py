"""The stages that the settings ask for, in order. Every command prepares its rows with these."""

from collections.abc import Iterator

import numpy as np

from streamcov.config.durations import seconds_in
from streamcov.config.model import ModelSettings
from streamcov.config.settings import Settings
from streamcov.core.block import Block, Flags
from streamcov.core.stage import Stage, ignoring_overflow
from streamcov.engine.kernels.window import LARGEST
from streamcov.prepare import volatility
from streamcov.prepare.averages import Averages
from streamcov.prepare.clock import Clock
from streamcov.prepare.gaps import Gaps
from streamcov.prepare.lags import Lags
from streamcov.prepare.projection import Projection
from streamcov.prepare.resample import Resample
from streamcov.prepare.scale import AutoScale, FixedScale
from streamcov.prepare.season import Season
from streamcov.prepare.transform import Transform


def preparation(settings: Settings) -> Iterator[Stage[Block, Block]]:
    """Yield the stages that turn transformed rows into the engine's. The targets must be named."""
    model = settings.model
    yield from _features(model, settings.source.timezone)
    if model.scale == "auto":
        yield AutoScale(model, settings.monitor)
    elif model.scale != "none":
        yield FixedScale(model)
    if model.volatility:
        yield volatility.Volatility(settings)


def transforming(model: ModelSettings) -> Iterator[Stage[Block, Block]]:
    """Yield the stages that turn readings into the values that are judged."""
    if model.max_gap or (model.averages and isinstance(model.season, str)):
        yield Gaps(model)
    if model.transform != "none":
        yield Transform(model.transform, len(model.targets + model.features))


def _features(model: ModelSettings, zone: str) -> Iterator[Stage[Block, Block]]:
    """Yield the stages that make x, in the targets' own units."""
    targets = len(model.targets)
    if model.projection:
        yield Projection(model.projection)
    if model.reach:
        yield Lags(model.offsets, model.season_rows, targets)
    if isinstance(model.season, str):
        yield Season(seconds_in("season", model.season), zone, targets, not model.averages)
    if model.averages:
        yield Averages(model)


@ignoring_overflow
def prepared(block: Block, model: ModelSettings, zone: str = "UTC") -> Block:
    """Return the rows that this model makes of whole streams, neither scaled nor weighted."""
    for stage in (*transforming(model), *_features(model, zone)):
        stage.reserve(block.key.max(initial=0) + 1)
        block = stage.process(block)
    return block.select(block.ready)


def resampled(block: Block, settings: Settings) -> Block:
    """Return the spans of whole streams, and the records that were late."""
    keys = np.unique(block.key)
    block = block.joined(Block.closing(keys, block.y.shape[1], block.x.shape[1]))
    for stage in (Clock(settings), Resample(settings)):
        stage.reserve(keys.max(initial=0) + 1)
        block = stage.process(block)
    return block


def warm_up_rows(settings: Settings) -> int:
    """Return the good rows that a stream needs for its first verdict by the `cost` rule."""
    model = settings.model
    rows = model.reach + (model.transform != "none") + bool(model.averages)
    rows += volatility.pilot_rows(settings) + volatility.ENOUGH if model.volatility else 0
    return rows + settings.monitor.warm_up + 1


def rows_for_a_verdict(settings: Settings) -> str:
    """Say in words what a stream needs for its first verdict by the `cost` rule."""
    model, rows = settings.model, warm_up_rows(settings)
    return (
        f"{rows:,} good {f'spans of {model.every}' if model.every else 'rows'}"
        + f" after the first {model.season}"
        * (isinstance(model.season, str) and not model.averages)
    )


def usable(block: Block) -> Flags:
    """Return which rows have only usable values. The engine would skip the others."""
    return np.asarray(np.all(np.abs(np.hstack([block.x, block.y])) <= LARGEST, axis=1))


def feature_names(model: ModelSettings) -> list[str]:
    """Return the names of the columns of x."""
    components = [f"component {place + 1}" for place in range(len(model.projection))]
    lagged = [f"{target} lag {offset}" for offset in model.offsets for target in model.targets]
    baselines = [f"{target} baseline" for target in model.targets if isinstance(model.season, str)]
    means = [f"mean {rows}" for rows in model.averages]
    means += ["mean baseline"] * bool(model.averages and model.season)
    averages = [f"{target} {mean}" for mean in means for target in model.targets]
    return [*(components or model.features), *lagged, *baselines, *averages]
