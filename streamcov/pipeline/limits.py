"""Whether a model fits its window, and how many streams the limits leave room for."""

from typing import NamedTuple, Self

import numpy as np

from streamcov.config.run import MB
from streamcov.config.settings import Settings
from streamcov.core.keys import DEFAULT_STREAM, UNKNOWN, Keys
from streamcov.errors import UsageError, quoted
from streamcov.records.parsed import ParsedBatch


class Room(NamedTuple):
    streams: int
    limit: str  # the reason that is given when a further stream is refused

    @classmethod
    def of(cls, settings: Settings, bytes_a_stream: int) -> Self:
        limits = settings.limits
        fitting = int(limits.max_memory_mb * MB / bytes_a_stream)
        if limits.max_streams <= fitting:
            return cls(limits.max_streams, f"max_streams is {limits.max_streams}")
        reason = f"{fitting} windows fill max_memory_mb, which is {limits.max_memory_mb:g}"
        return cls(fitting, reason)

    def admitted(self, parsed: ParsedBatch, keys: Keys) -> ParsedBatch:
        """Return the batch with new streams past the limit refused. The default always fits."""
        free = self.streams - len(keys) + (DEFAULT_STREAM in keys)
        if len(parsed.streams) <= free:
            return parsed
        new = keys.find(parsed.streams) == UNKNOWN
        if DEFAULT_STREAM in parsed.streams:
            new[parsed.streams.index(DEFAULT_STREAM)] = False
        refused = new & (np.cumsum(new) > free)
        return parsed.refusing(refused, self._why) if refused.any() else parsed

    def _why(self, name: str) -> str:
        return f"there is no room for a stream {quoted(name)}: {self.limit}"


def require_room(settings: Settings, targets: int, bytes_a_stream: int) -> None:
    monitor, most = settings.monitor, settings.limits.max_memory_mb
    try:
        if monitor.is_joint:
            monitor.require_rows_for(settings.model.width(targets) + targets)
        monitor.require_rows_for_tails(targets, settings.alerts.direction == "both")
    except ValueError as error:
        raise UsageError(error) from None
    width = monitor.intercept + settings.model.width(targets)
    if width > monitor.window and not monitor.ridge:
        raise UsageError(
            f"the model has {width} coefficients, features and lags included, and the window "
            f"only {monitor.window} rows; use fewer, a longer window, or ridge"
        )
    if monitor.ridge and settings.is_separate and targets > 1:
        raise UsageError(
            "the checks stuck and missing give each target a fit of its own, for which ridge is "
            "not defined; use one or the other"
        )
    if bytes_a_stream > most * MB:
        raise UsageError(
            f"one window needs {bytes_a_stream / MB:,.2f} MB, and max_memory_mb is {most:g}; "
            "raise it, or use a shorter window or fewer columns"
        )
