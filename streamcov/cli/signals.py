"""Ctrl-C and SIGTERM as a request to stop at the next safe point."""

import signal
import time
from collections.abc import Callable

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
ECHO = 1.0  # seconds; supervisors often send one signal to a process and then to its group


def stop_on_signal() -> Callable[[], bool]:
    """Return a test of whether a signal has come. Another after ECHO seconds ends the process."""
    received: list[float] = []

    def note(number: int, _: object) -> None:
        received.append(time.monotonic())
        if received[-1] - received[0] > ECHO:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    for number in _SIGNALS:
        signal.signal(number, note)
    return lambda: bool(received)


def ignore_signals() -> None:
    """Ignore stop signals. Python drops its handlers as it exits, so a repeat would kill it."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
