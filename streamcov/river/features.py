"""river's dicts as the monitor's rows."""

import logging
import math
from collections.abc import Hashable, Mapping
from typing import Any

from streamcov.errors import listed, quoted
from streamcov.river.rescaling import RescalingWatch

log = logging.getLogger(__name__)

# An estimator that version 0.1 pickled has no delay, reject_above or relearn_after, and gets these.
ADDED_DEFAULTS: tuple[int, float | None, int | None] = 0, None, None


class Features:
    """A reader of dicts whose first values fix the names. Missing ones are NaN, new ones unused."""

    def __init__(self) -> None:
        self._names: list[Hashable] = []
        self._warned, self._watch = False, RescalingWatch()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__ |= {"_watch": RescalingWatch()} | state

    def read(self, x: Mapping[Any, Any]) -> list[float]:
        """Return the dict's values as a row, which is empty until the names are fixed."""
        self._watch.asked = self._row(x)
        return self._watch.asked

    def learn(self, x: Mapping[Any, Any]) -> list[float]:
        if not self._names:
            self._names = sorted((k for k in x if not math.isnan(number(k, x[k]))), key=repr)
        if not self._warned and (odd := x.keys() ^ self._names):
            self._warned = True
            log.warning(
                "the features differ from the first ones that had values in %s; "
                "a new one is ignored, and a dict that lacks one is skipped",
                listed(sorted(map(str, odd))),
            )
        self._watch.note_learnt(row := self._row(x))
        return row

    def _row(self, x: Mapping[Any, Any]) -> list[float]:
        return [number(name, x.get(name)) for name in self._names]


def number(name: Hashable, value: Any) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError):
        raise ValueError(
            f"{quoted(name)} is {quoted(value)}, not a number; drop it with compose.Discard"
        ) from None
