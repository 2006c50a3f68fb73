"""Follows a run until a stop is asked for."""

from collections.abc import Callable, Iterator

from streamcov.transport.inbox import IDLE
from streamcov.transport.subscriber import Message, Subscriber


def until(subscriber: Subscriber, stopped: Callable[[], bool]) -> Iterator[Message]:
    while not stopped():
        if message := subscriber.receive(IDLE):
            yield message
