"""Log lines that explain the pause while a first run compiles."""

import logging
import time

log = logging.getLogger(__name__)

EVERY = 5.0  # seconds between lines


class Progress:
    """Counts the functions that are compiled, and logs the count from time to time."""

    def __init__(self) -> None:
        self._functions, self._told, self._has_warned = 0, 0.0, False

    def count(self) -> None:
        self._functions += 1
        if self._functions == 1:
            log.warning("compiling this kind of model for this machine")
        elif time.monotonic() < self._told + EVERY:
            return
        else:
            log.info("compiling: %d functions so far, of up to about 300", self._functions)
        self._told = time.monotonic()

    def warn_of_no_cache(self) -> None:
        if not self._has_warned:
            log.warning("to compile only once, set NUMBA_CACHE_DIR to a writable folder")
        self._has_warned = True
