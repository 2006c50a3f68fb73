"""The first part of a history, as the rows from which candidates are made and on which they run."""

from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from streamcov.pipeline.design import Design, Rows, usable_rows
from streamcov.pipeline.scale import deviations_of, given_scale
from streamcov.pipeline.settings import ModelSettings
from streamcov.stats.inputs import centred

MOST_ROWS = 20_000  # that features are chosen on


class FirstPart:
    """Each stream is transformed and scaled once, so that all candidates' costs have one unit."""

    def __init__(self, streams: list[Rows], model: ModelSettings) -> None:
        self._pool = model
        self._streams = [rows for values in streams if len(rows := self._prepared(values))]

    def usual_length(self) -> int:
        lengths = sorted(map(len, self._streams)) or [0]
        return lengths[len(lengths) // 2]

    def moments(self, count: int, needed: int) -> list[Rows]:
        """Evenly spread over the streams, each as the `needed` rows that lead up to it."""
        ends = np.cumsum([0] + [max(len(rows) - needed + 1, 0) for rows in self._streams])
        places = np.unique((np.arange(count) + 0.5) * ends[-1] // count).astype(int)
        streams = ends.searchsorted(places, "right") - 1
        starts = zip(streams.tolist(), (places - ends[streams]).tolist(), strict=True)
        return [self._streams[stream][start : start + needed] for stream, start in starts]

    def design(self, rows: Rows, model: ModelSettings) -> tuple[Rows, Rows]:
        names = self._pool.targets + self._pool.features
        columns = [names.index(name) for name in model.targets + model.features]
        return Design(replace(model, transform="none")).extend(rows[:, columns])

    def pooled(self, model: ModelSettings) -> tuple[Rows, Rows]:
        """X and Y from the latest rows of all streams, each about its own mean."""
        xs, ys = zip(*self._centred(model), strict=True)
        return np.concatenate(xs), np.concatenate(ys)

    def _centred(self, model: ModelSettings) -> Iterator[tuple[Rows, Rows]]:
        share = max(MOST_ROWS // len(self._streams), 50) + model.lags
        for rows in self._streams:
            X, Y = self.design(rows[-share:], model)
            if len(Y):
                yield centred(X)[0], centred(Y)[0]

    def _prepared(self, values: Rows) -> Rows:
        model = self._pool
        X, Y = Design(replace(model, lags=0, projection=())).extend(values)
        usable = usable_rows(X, Y)
        X, Y = X[usable], Y[usable]
        if model.scale == "auto" and len(Y):
            Y = Y / deviations_of(Y, model.targets)
        elif not isinstance(model.scale, str):
            Y = Y / given_scale(model.scale, model.targets)
        return np.hstack([Y, X])
