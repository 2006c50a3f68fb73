"""The driver's end of the sink: it sends the executors' messages, and heartbeats between them."""

import threading
import time
from collections.abc import Iterable

import msgspec
from msgspec.structs import asdict, replace

from streamcov.config.settings import Settings
from streamcov.errors import RunError
from streamcov.pipeline.events import (
    DEFAULT_STREAM,
    UNCOUNTED,
    EncodedEvent,
    Event,
    Origin,
    status,
    topic_of,
)
from streamcov.pipeline.pulse import Rota
from streamcov.pipeline.stream import Stream
from streamcov.sinks.zeromq import Publisher
from streamcov.transport.inbox import IDLE

_STAND_IN = "stand-in"  # for the source, until the first key has had records


class Relay:
    """The counts are in the checkpoint, out of its reach, so its own messages are uncounted."""

    def __init__(self, publisher: Publisher, settings: Settings) -> None:
        self._publisher, self._settings = publisher, settings
        self._latest: dict[str, EncodedEvent] = {}  # each stream's last frequency, by topic
        self._rota = Rota([_STAND_IN], time.monotonic())
        self._lock = threading.Lock()
        self._opened, self._closed = threading.Event(), threading.Event()

    def open(self, origin: Origin) -> None:
        ready = status(DEFAULT_STREAM, None, "ready", "the query has started")
        empty = Stream(DEFAULT_STREAM, self._settings, publishing=True).frequency(None)
        ready.details |= asdict(origin)
        empty.details |= asdict(origin) | {"seqs": {}}
        self._latest[_STAND_IN] = _uncounted(empty)
        self._publisher.send([_uncounted(ready)])
        threading.Thread(target=self._beat, daemon=True).start()
        self._opened.set()

    def send(self, messages: Iterable[EncodedEvent]) -> None:
        self._opened.wait()
        with self._lock:
            if self._closed.is_set():
                raise RunError("the publisher has closed")
            for message in messages:
                self._publisher.send([message])
                if message.kind == "frequency":
                    self._latest[message.topic] = message
                    self._rota.tell(message.topic, time.monotonic())
                    self._rota.told.pop(_STAND_IN, None)

    def close(self, reason: str) -> None:
        with self._lock:
            self._closed.set()
            self._opened.set()
            self._publisher.send([_uncounted(status(DEFAULT_STREAM, None, "stopped", reason))])

    def _beat(self) -> None:
        while not self._closed.wait(IDLE):
            with self._lock:
                if not self._closed.is_set():
                    due = self._rota.due(time.monotonic())
                    self._publisher.send(_again(self._latest[topic]) for topic in due)


def _uncounted(event: Event) -> EncodedEvent:
    return EncodedEvent(
        event.kind, topic_of(event.kind, event.stream), UNCOUNTED, event.body(UNCOUNTED)
    )


def _again(frequency: EncodedEvent) -> EncodedEvent:
    body = msgspec.json.decode(frequency.body) | {"seq": UNCOUNTED}
    return replace(frequency, seq=UNCOUNTED, body=msgspec.json.encode(body))
