"""`every` and `pivot`: a stream's records become one row for each span, or for each time."""

from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from streamcov.config.model import Aggregate
from streamcov.config.settings import Settings
from streamcov.core.block import NO_RECORD, RESTING, Block, Floats, Integers
from streamcov.core.stage import ArrayState, Stage
from streamcov.prepare.aggregates import CELL, COUNT, LAST, MEAN, SUM, TAG, TIME_MEAN, Rules
from streamcov.prepare.spans import MADE, OPEN, SPAN, Made, Records, State, follow
from streamcov.records.rests import paused
from streamcov.records.zones import HOUR, from_wall_clock, wall_clock

MICRO = 1_000_000
MOST_EMPTY = 10_000  # spans that a count gives for one gap


class Resample(ArrayState[State], Stage[Block, Block]):
    """A stage that emits a span's row at the first record of a later span, or at a `closing` one.

    A record that is bad or late passes through as a bad row. The block must have a `clock`.
    """

    name = "resample"

    def __init__(self, settings: Settings) -> None:
        model, is_pivot = settings.model, settings.source.pivot is not None
        shape = 0, len(model.targets) + model.inputs
        super().__init__(State(np.zeros(0, SPAN), np.zeros(shape, CELL), np.zeros(shape, TAG)))
        self._settings = settings
        self._width = model.span_seconds
        aggregate = get_args(Aggregate).index(model.aggregate)
        if model.is_rate and aggregate == MEAN:  # the mean of a total that wraps means nothing
            aggregate = LAST
        self._rules = Rules(
            width=self._width,
            aggregate=aggregate,
            is_pivot=is_pivot,
            carries_on=is_pivot or aggregate == TIME_MEAN,
            marks_gaps="missing" in settings.alerts.checks,
            has_when=bool(model.when),
        )

    def process(self, block: Block) -> Block:
        settings, model = self._settings, self._settings.model
        rows, values = self._spans(block)
        if self._rules.aggregate == COUNT and self._width:
            rows, values = self._with_empty_spans(rows, values)
        if self._rules.aggregate in (SUM, COUNT) and model.pause:  # a part would pass for a fall
            meets = paused(settings, rows["time"], rows["time"] + self._width)
            rows["lacks"][meets & rows["is_span"]] = RESTING
        values[rows["lacks"] != 0] = np.nan
        source, is_span = rows["source"], rows["is_span"]
        made = Block.of(values, block.y.shape[1], block.key[source], rows["row"], rows["time"])
        assert block.clock is not None
        return made.replace(
            position=np.where(is_span, NO_RECORD, block.position[source]),
            trigger=block.position[source],
            ready=~made.bad | (is_span & model.keeps_gaps),
            lacks=rows["lacks"].copy(),
            clock=np.where(is_span, made.time, block.clock[source]),
        )

    def seconds_left(self, keys: Integers) -> Floats:
        """Return the time from each key's latest record to the end of its open span, or NaN."""
        spans = self.state.spans[keys]
        left = np.maximum(spans["start"] + self._width - spans["latest"], 0)
        return np.where(spans["standing"] == OPEN, left, np.nan)

    def next_starts(self, keys: Integers) -> Floats:
        """Return the start of the span after each key's newest."""
        return self._starts(self.state.spans["start"][keys] + 1.5 * self._width)

    def next_times(self, keys: Integers, by_clock: Floats) -> Floats:
        """Return a time in each key's open span, or else in the next that a record could start."""
        spans = self.state.spans[keys]
        after = self.next_starts(keys) if self._width else by_clock
        return np.where(spans["standing"] == OPEN, spans["latest"], after)

    def _spans(self, block: Block) -> tuple[NDArray[Any], Floats]:
        assert block.clock is not None and block.lacks is not None
        starts = self._starts(block.time)
        width = block.y.shape[1] + len(self._settings.model.features)
        pauses = paused(self._settings, block.time), paused(self._settings, starts)
        columns = block.key, block.row, block.time, starts, block.clock, block.lacks, block.bad
        room = 2 * len(block)
        made = Made(np.zeros(room, MADE), np.empty((room, width)), np.zeros(1, np.int64))
        records = Records(*columns, *pauses, np.hstack([block.y, block.x]))
        follow(self.state, self._rules, records, made)
        rows, values = made.rows[: made.used[0]], made.values[: made.used[0]]
        values[~rows["is_span"]] = np.nan
        return rows, values

    def _with_empty_spans(self, rows: NDArray[Any], values: Floats) -> tuple[NDArray[Any], Floats]:
        """Put before each span a row of zeros for each span that was passed over."""
        follows = rows["is_span"] & np.isfinite(rows["before"])
        steps = np.where(follows, np.rint((rows["time"] - rows["before"]) / self._width), 1)
        counts = np.clip(steps, 1, MOST_EMPTY + 1).astype(np.int64)
        rows, values = rows.repeat(counts), values.repeat(counts, axis=0)
        ends = counts.cumsum().repeat(counts)
        is_empty = np.arange(1, len(rows) + 1) < ends
        places = (np.arange(len(rows)) - ends + counts.repeat(counts))[is_empty]
        rows["time"][is_empty] = self._starts(
            rows["before"][is_empty] + (places + 1.5) * self._width
        )
        rows["row"][is_empty], values[is_empty] = rows["row_before"][is_empty], 0
        rows["lacks"][is_empty] = RESTING * rows["was_off"][is_empty]
        return rows, values

    def _starts(self, times: Floats) -> Floats:
        """Return each span's start, counted from local midnight. Short spans ignore DST changes."""
        if not self._width:
            return times.copy()
        known, zone = np.where(np.abs(times) < 1e12, times, 0), self._settings.source.timezone
        wall = np.round(wall_clock(known, zone) * MICRO)
        since = wall % max(round(self._width * MICRO), 1)
        if self._width <= HOUR:
            return np.asarray((np.round(known * MICRO) - since) / MICRO)
        return from_wall_clock((wall - since) / MICRO, zone)
