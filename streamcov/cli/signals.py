"""Ctrl-C and SIGTERM as a request to stop at the next safe point."""

import signal
from collections.abc import Callable

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def stop_on_signal() -> Callable[[], bool]:
    """Returns a test of whether a signal has come. A second one ends the process at once."""
    received = False

    def note(*_: object) -> None:
        nonlocal received
        received = True
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_DFL)

    for number in _SIGNALS:
        signal.signal(number, note)
    return lambda: received
