"""The stages that the settings ask for, in order. Every command prepares its rows with these."""

from collections.abc import Iterator

import numpy as np

from streamcov.config.durations import seconds_in
from streamcov.config.model import ModelSettings
from streamcov.config.settings import Settings
from streamcov.core.block import Block, Flags
from streamcov.core.keys import Keys, TargetsOf
from streamcov.core.stage import Stage, ignoring_overflow
from streamcov.engine.kernels.window import LARGEST
from streamcov.prepare import volatility
from streamcov.prepare.angles import Angles
from streamcov.prepare.averages import Averages
from streamcov.prepare.clock import Clock
from streamcov.prepare.counter import Counter
from streamcov.prepare.gaps import Gaps
from streamcov.prepare.lags import Lags
from streamcov.prepare.projection import Projection
from streamcov.prepare.resample import Resample
from streamcov.prepare.rest import Rest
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


def reading(settings: Settings, keys: Keys, targets_of: TargetsOf) -> Iterator[Stage[Block, Block]]:
    """Yield the stages that turn records into rows of readings."""
    if settings.clock_settings or "surprise" in settings.alerts.checks:
        yield Clock(settings)
    if settings.model.angles:
        yield Angles(settings, keys, targets_of)
    if settings.is_resampled:
        yield Resample(settings)
    elif settings.model.rests:
        yield Rest(settings)


def transforming(model: ModelSettings) -> Iterator[Stage[Block, Block]]:
    """Yield the stages that turn readings into the values that are judged."""
    if model.max_gap or model.rests or model.finds_gaps:
        yield Gaps(model)
    if model.transform in ("counter", "rate"):
        yield Counter(model)
    elif model.transform != "none":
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


def as_rows(block: Block, settings: Settings, keys: Keys, targets_of: TargetsOf) -> Block:
    """Return what `reading` makes of whole streams, with their last spans."""
    if settings.is_resampled:
        block = block.joined(
            Block.closing(np.unique(block.key), block.y.shape[1], block.x.shape[1])
        )
    for stage in reading(settings, keys, targets_of):
        stage.reserve(len(keys.names))
        block = stage.process(block)
    return block


def warm_up_rows(settings: Settings) -> int:
    """Return the good rows that a stream needs for its first verdict by the `cost` rule."""
    model = settings.model
    rows = model.reach + (model.transform != "none") + bool(model.averages)
    rows += volatility.pilot_rows(settings) + volatility.ENOUGH if model.volatility else 0
    return rows + settings.monitor.warm_up + 1


def usable(block: Block) -> Flags:
    """Return which rows have only usable values. The engine would skip the others."""
    return np.asarray(np.all(np.abs(np.hstack([block.x, block.y])) <= LARGEST, axis=1))


def feature_names(model: ModelSettings) -> list[str]:
    """Return the names of the columns of x."""
    components = [f"component {place + 1}" for place in range(len(model.projection))]
    lagged = [f"{target} lag {offset}" for offset in model.offsets for target in model.targets]
    baselines = [f"{target} baseline" for target in model.targets if isinstance(model.season, str)]
    means = [f"mean {rows}" for rows in model.averages]
    means += ["mean baseline"] if model.averages and model.season else []
    averages = [f"{target} {mean}" for mean in means for target in model.targets]
    return [*(components or model.features), *lagged, *baselines, *averages]
