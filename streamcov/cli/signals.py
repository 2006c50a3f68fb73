"""Ctrl-C and SIGTERM as a request to stop at the next safe point."""

import signal
import time
from collections.abc import Callable

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
ECHO = 1.0  # seconds; supervisors often send one signal to a process and then to its group


def stop_on_signal() -> Callable[[], bool]:
    """Returns a test of whether a signal has come. A later one ends the process at once."""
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
    """Once the work is done. Python drops its handlers as it exits, so an echo would kill it."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
