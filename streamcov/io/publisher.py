"""Sends events to whoever subscribes. It never waits for a slow subscriber."""

import contextlib
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamcov.io import sockets
from streamcov.io.text import IDLE
from streamcov.pipeline.events import Event

log = logging.getLogger(__name__)

BACKLOG = 100_000  # messages kept for each subscriber; beyond these, it misses some
FLUSH_SECONDS = 10


class Publisher:
    def __init__(self, socket: sockets.Socket, endpoint: str) -> None:
        self._socket = socket
        self._sent = Counter[bytes]()
        socket.sndhwm, socket.linger = BACKLOG, FLUSH_SECONDS * 1000
        socket.xpub_verbose = True  # report a subscription even if another peer has the same one
        self._peers = socket.get_monitor_socket(zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED)
        self.endpoint = sockets.bind(socket, endpoint)

    def await_subscribers(self, count: int, stopped: Callable[[], bool]) -> None:
        """Return once `count` peers are connected and their subscriptions have all arrived."""
        if count:
            log.info("waiting for subscribers: %d needed", count)
        peers = subscriptions = 0
        while count and not stopped():
            time.sleep(IDLE)
            new = sum(message.startswith(b"\1") for message in sockets.waiting(self._socket))
            subscriptions += new
            while self._peers.poll(0):
                peers += (
                    1 if recv_monitor_message(self._peers)["event"] == zmq.EVENT_ACCEPTED else -1
                )
            if min(peers, subscriptions) >= count and not new:
                break
        self._socket.disable_monitor()

    def send(self, events: Iterable[Event]) -> None:
        list(sockets.waiting(self._socket))  # unread, subscriptions would pile up
        for event in events:
            topic = event.topic
            self._sent[topic] += 1
            self._socket.send(topic, zmq.SNDMORE)
            self._socket.send(event.body(self._sent[topic]))

    def close(self) -> None:
        self._socket.disable_monitor()
        self._peers.close(linger=0)


@contextlib.contextmanager
def publishing(endpoint: str) -> Iterator[Publisher]:
    """Leaving waits, up to FLUSH_SECONDS, for subscribers to take what was sent."""
    with (
        sockets.opened(zmq.XPUB) as socket,
        contextlib.closing(Publisher(socket, endpoint)) as publisher,
    ):
        yield publisher
