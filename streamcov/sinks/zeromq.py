"""Sends events to whoever subscribes. It never waits for a slow subscriber."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterable, Iterator

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamcov.config.settings import Settings
from streamcov.core.events import EncodedEvent
from streamcov.transport import sockets
from streamcov.transport.inbox import IDLE

log = logging.getLogger(__name__)

# Messages kept for each subscriber. With a store, it can fetch those that it misses beyond these.
BACKLOG, BACKLOG_WITH_STORE = 100_000, 10_000
FLUSH_SECONDS = 10
_MORE = int(zmq.SNDMORE)  # the enum is slow


class Publisher:
    def __init__(self, socket: sockets.Socket, endpoint: str) -> None:
        self._socket, self._tidied = socket, time.monotonic()
        socket.linger = FLUSH_SECONDS * 1000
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
                event = recv_monitor_message(self._peers)["event"]
                peers += 1 if event == zmq.EVENT_ACCEPTED else -1
            if min(peers, subscriptions) >= count and not new:
                break
        self._socket.disable_monitor()

    def send(self, events: Iterable[EncodedEvent]) -> None:
        for event in events:
            self._socket.send(event.topic.encode(), _MORE)
            self._socket.send(event.body)
        if time.monotonic() - self._tidied > IDLE:
            sockets.waiting(self._socket)  # unread, subscriptions would pile up
            self._tidied = time.monotonic()

    def close(self) -> None:
        self._socket.disable_monitor()
        self._peers.close(linger=0)


@contextlib.contextmanager
def publishing(settings: Settings, has_store: bool) -> Iterator[Publisher]:
    """Open the publisher. On exit, wait up to FLUSH_SECONDS for subscribers to take the rest."""
    with sockets.server(zmq.XPUB, settings.security) as socket:
        socket.sndhwm = BACKLOG_WITH_STORE if has_store else BACKLOG
        with contextlib.closing(Publisher(socket, settings.publish.publish)) as publisher:
            yield publisher
