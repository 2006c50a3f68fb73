"""Tells from a stream's own pace that its rows have stopped, where no `silent_after` says so."""

from typing import Protocol

INTERVALS = 30  # a stream is stale once this many of its mean intervals pass with no row


class Judged(Protocol):
    """How many verdicts a stream has had, and the times of the first and the last."""

    @property
    def judged(self) -> int: ...
    @property
    def judged_from(self) -> float | None: ...
    @property
    def judged_until(self) -> float | None: ...


def is_stale(stream: Judged, waited: float) -> bool:
    """Return whether `waited` seconds with no row are too many. That needs dated verdicts."""
    if not (stream.judged_from and stream.judged_until and stream.judged > INTERVALS):
        return False
    return waited > INTERVALS * (stream.judged_until - stream.judged_from) / stream.judged > 0
