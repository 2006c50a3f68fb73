"""pull+ binds a PULL socket, and sub+ connects a SUB socket."""

import contextlib
import logging
from collections.abc import Callable, Iterator

import zmq

from streamcov.config.settings import Settings
from streamcov.records.messages import Parser
from streamcov.records.raw import RawBatch
from streamcov.sources.feeds.bounds import cut_off
from streamcov.sources.source import Source, Stored
from streamcov.transport import sockets
from streamcov.transport.inbox import IDLE

log = logging.getLogger(__name__)

# In one batch. Only a run that lags fills one, and a large batch is how it catches up.
MAX_MESSAGES = 32_768
BUFFER = 4000  # messages from each sender; with fewer, a lagging run's batches stay small


@contextlib.contextmanager
def receiving(name: str, settings: Settings, stored: Stored) -> Iterator[Source]:
    kind, _, endpoint = name.partition("+")
    parser = Parser.for_feed(settings)
    if kind == "pull":
        with sockets.server(zmq.PULL, settings.security) as socket:
            socket.maxmsgsize, socket.rcvhwm = cut_off(settings), BUFFER
            log.info("receiving on %s", sockets.bind(socket, endpoint))
            yield Source(_batches(socket, parser, lambda: None), settings, live=True)
        return
    # No cut-off here: ZeroMQ would never connect again after one.
    with sockets.client(zmq.SUB, settings.security) as socket:
        socket.rcvhwm = 100_000  # a publisher drops what does not fit
        socket.subscribe(b"")
        with sockets.connected(socket, endpoint) as check_refusals:
            yield Source(_batches(socket, parser, check_refusals), settings, live=True)


def _batches(
    socket: sockets.Socket, parser: Parser, idle: Callable[[], None]
) -> Iterator[RawBatch]:
    poller = zmq.Poller()
    poller.register(socket, zmq.POLLIN)
    while True:
        if not poller.poll(int(IDLE * 1000)):
            idle()
        yield parser.parse(sockets.waiting(socket, MAX_MESSAGES))
