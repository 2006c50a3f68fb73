"""A rate limit, so that a flood of faults does not flood the log."""

import time


class RateLimiter:
    """A counter that allows at most `most` events a minute."""

    def __init__(self, most: int) -> None:
        self._most, self._used, self._since = most, 0, time.monotonic()

    def allows(self) -> bool:
        return self.count(1) <= self._most

    def count(self, more: int) -> int:
        """Count `more` events, and return the total for this minute."""
        if time.monotonic() - self._since > 60:
            self._used, self._since = 0, time.monotonic()
        self._used += more
        return self._used

    @property
    def just_spent(self) -> bool:
        """Whether the last event was the first of its minute to be refused."""
        return self._used == self._most + 1
