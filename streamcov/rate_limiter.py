"""Keeps a flood of troubles from becoming a flood of words."""

import time


class RateLimiter:
    """So many a minute."""

    def __init__(self, most: int) -> None:
        self._most, self._used, self._since = most, 0, time.monotonic()

    def allows(self) -> bool:
        if time.monotonic() - self._since > 60:
            self._used, self._since = 0, time.monotonic()
        self._used += 1
        return self._used <= self._most

    @property
    def just_spent(self) -> bool:
        """Whether the last one was the first of its minute to be refused."""
        return self._used == self._most + 1
