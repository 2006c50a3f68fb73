"""The driver's end of the sink: it sends the executors' messages, and heartbeats between them."""

import threading
import time
from collections.abc import Iterable, Iterator

import msgspec
from msgspec.structs import replace

from streamcov.config.overrides import warn_of_unmatched
from streamcov.config.settings import Settings
from streamcov.core.block import Integers
from streamcov.core.events import UNCOUNTED, EncodedEvent, Origin, Sequencer, status
from streamcov.core.keys import DEFAULT_STREAM, Keys
from streamcov.errors import RunError
from streamcov.runtime.heartbeats import Heartbeats, source_frequency
from streamcov.sinks.zeromq import Publisher
from streamcov.transport.inbox import IDLE


class Relay:
    """The driver's sender. Its own messages are uncounted, since only the checkpoint has counts."""

    def __init__(self, publisher: Publisher, settings: Settings) -> None:
        self._publisher, self._settings = publisher, settings
        self._topics = Keys()
        self._latest: dict[int, EncodedEvent] = {}  # each stream's last frequency, by key
        self._heartbeats = Heartbeats(self._again, lambda: self._of_source, time.monotonic())
        self._sequencer = Sequencer(Origin(""), {})
        self._lock = threading.Lock()
        self._opened, self._closed = threading.Event(), threading.Event()

    def open(self, origin: Origin) -> None:
        self._sequencer = Sequencer(origin, {})
        self._of_source = self._sequencer.encode(source_frequency(self._settings), counted=False)
        self._send_status("ready", "the query has started")
        threading.Thread(target=self._beat, daemon=True).start()
        self._opened.set()

    def send(self, messages: Iterable[EncodedEvent]) -> None:
        self._opened.wait()
        with self._lock:
            if self._closed.is_set():
                raise RunError("the publisher has closed")
            frequencies = {}
            for message in messages:
                self._publisher.send([message])
                if message.kind == "frequency":
                    frequencies[message.topic] = message
            if frequencies and not self._latest:
                streams = (msgspec.json.decode(f.body)["stream"] for f in frequencies.values())
                warn_of_unmatched(self._settings, {*map(self._settings.route_of, streams)})
            keys, now = self._topics.add([*frequencies]), time.monotonic()
            self._latest.update(zip(keys.tolist(), frequencies.values(), strict=True))
            self._heartbeats.add(keys, now)
            self._heartbeats.postpone(keys, now)

    def close(self, reason: str) -> None:
        with self._lock:
            self._closed.set()
            self._opened.set()
            self._send_status("stopped", reason)

    def _beat(self) -> None:
        while not self._closed.wait(IDLE):
            with self._lock:
                if not self._closed.is_set():
                    self._publisher.send(self._heartbeats.due(time.monotonic()))

    def _send_status(self, state: str, reason: str) -> None:
        event = status(DEFAULT_STREAM, None, state, reason)
        self._publisher.send([self._sequencer.encode(event, counted=False)])

    def _again(self, keys: Integers) -> Iterator[EncodedEvent]:
        for frequency in map(self._latest.__getitem__, keys.tolist()):
            body = msgspec.json.decode(frequency.body) | {"seq": UNCOUNTED}
            yield replace(frequency, seq=UNCOUNTED, body=msgspec.json.encode(body))
