"""One stream's history, thinned to a bounded number of spans that keep their extremes."""

import math

import numpy as np

from streamcov.core.block import Floats, Integers

# How the rows of a span become one value. fmin and fmax pass over NaN.
_MERGES: dict[str, np.ufunc] = {
    **dict.fromkeys(("lowest", "band_low", "row", "start"), np.fmin),
    **dict.fromkeys(("highest", "band_high", "threshold_high", "cost", "last_row", "end"), np.fmax),
    **dict.fromkeys(("coefficients", "expected"), np.add),  # NaN unless all the span was judged
    **dict.fromkeys(("alerts", "blamed", "blind", "idle", "incident", "shares"), np.add),
}


class Trace:
    """A stream's history in spans of `width` rows; the last may be shorter. `width` can double."""

    def __init__(self) -> None:
        self.width, self.rows = 1, 0
        self.spans: dict[str, Floats] = {}  # indexed [..., span]

    def __len__(self) -> int:
        return math.ceil(self.rows / self.width)

    def extend(self, columns: dict[str, Floats], most: int) -> None:
        """Take columns indexed [..., row], and keep at most `most` spans."""
        count = len(columns["cost"])
        while math.ceil((self.rows + count) / self.width) > most:
            self._merge(self.spans, np.arange(0, len(self), 2))
            self.width *= 2
        starts, held = np.arange(-self.rows % self.width, count, self.width), len(self)
        joined = {
            name: np.concatenate([self.spans[name], values], axis=-1) if held else values
            for name, values in columns.items()
        }
        self._merge(joined, np.concatenate([np.arange(held), held + starts]))
        self.rows += count

    def _merge(self, columns: dict[str, Floats], starts: Integers) -> None:
        self.spans = {
            name: _MERGES[name].reduceat(values, starts, axis=-1, dtype=float)
            for name, values in columns.items()
        }
