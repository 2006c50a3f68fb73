"""The first part of a history, as the rows from which candidates are made and on which they run."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from streamcov.config.model import ModelSettings
from streamcov.core.block import Block, Floats
from streamcov.prepare.scale import spread, warn_of_constants
from streamcov.prepare.stages import prepared, usable
from streamcov.records.columns import given_scale
from streamcov.stats.inputs import centred

MOST_ROWS = 20_000  # the most rows that features are chosen on
ALONE = 3  # streams that also propose features by themselves
WILD = 5  # a spike is this many times the range of a column's middle 90% away from its median


class FirstPart:
    """The rows to choose on, transformed and scaled once so that all costs have one unit."""

    def __init__(self, streams: list[Floats], model: ModelSettings) -> None:
        self._pool = model
        self._streams = [rows for values in streams if len(rows := self._prepared(values))]

    def usual_length(self) -> int:
        lengths = sorted(map(len, self._streams)) or [0]
        return lengths[len(lengths) // 2]

    def moments(self, count: int, needed: int) -> list[Floats]:
        """Return up to `count` runs of `needed` rows, spread evenly over the streams."""
        ends = np.cumsum([0] + [max(len(rows) - needed + 1, 0) for rows in self._streams])
        places = np.unique((np.arange(count) + 0.5) * ends[-1] // count).astype(int)
        streams = ends.searchsorted(places, "right") - 1
        starts = zip(streams.tolist(), (places - ends[streams]).tolist(), strict=True)
        return [self._streams[stream][start : start + needed] for stream, start in starts]

    def design(self, rows: Floats, model: ModelSettings) -> tuple[Floats, Floats]:
        names = self._pool.targets + self._pool.features
        columns = [names.index(name) for name in model.targets + model.features]
        block = self._rows(rows[:, columns], replace(model, transform="none"))
        return block.x, block.y

    def pooled(self, model: ModelSettings) -> tuple[Floats, Floats]:
        """Return X and Y from the latest rows of all streams, each centred on its own mean."""
        share = max(MOST_ROWS // len(self._streams), 50) + model.reach
        long_enough = (rows for rows in self._streams if len(rows) > model.reach)
        xs, ys = zip(*(self._calm(rows[-share:], model) for rows in long_enough), strict=True)
        return np.concatenate(xs), np.concatenate(ys)

    def samples(self, model: ModelSettings) -> Iterator[tuple[Floats, Floats]]:
        """Yield the pooled streams, then the longest ones alone, since slopes may cancel."""
        yield self.pooled(model)
        if len(self._streams) > 1:
            for rows in sorted(self._streams, key=len, reverse=True)[:ALONE]:
                if len(rows) >= self.usual_length():
                    yield self._calm(rows[-MOST_ROWS - model.reach :], model)

    def constants(self) -> list[int]:
        """Return the positions of the constant features, which can stand in for an intercept."""
        features = max(self._streams, key=len)[:, len(self._pool.targets) :]
        return np.flatnonzero((np.ptp(features, axis=0) == 0) & (features[0] != 0)).tolist()

    def _calm(self, rows: Floats, model: ModelSettings) -> tuple[Floats, Floats]:
        """Return X and Y centred, without the rows of spikes, which least squares would chase."""
        X, Y = self.design(rows, model)
        both = np.hstack([X, Y])
        low, middle, high = np.quantile(both, [0.05, 0.5, 0.95], axis=0)
        wild = np.any((np.abs(both - middle) > WILD * (high - low)) & (high > low), axis=1)
        kept = ~wild | (wild.mean() > 0.5)
        return centred(X[kept])[0], centred(Y[kept])[0]

    def _prepared(self, values: Floats) -> Floats:
        model = self._pool
        block = self._rows(values, replace(model, lags=0, season=0, projection=()))
        X, Y = block.x[usable(block)], block.y[usable(block)]
        if model.scale == "auto" and len(Y):
            deviations, constant = spread(Y)
            warn_of_constants(np.array(model.targets)[constant].tolist())
            Y = Y / np.where(constant, 1.0, deviations)
        elif not isinstance(model.scale, str):
            Y = Y / given_scale(model.scale, model.targets)
        return np.hstack([Y, X])

    def _rows(self, values: Floats, model: ModelSettings) -> Block:
        """Prepare one stream's values for the model. A bad record keeps its place as a gap."""
        block = Block.of(values, len(model.targets), keeps_gaps=True)
        return prepared(block, model)
