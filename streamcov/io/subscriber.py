"""Receives a publisher's messages."""

import logging
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import zmq

from streamcov.io import sockets
from streamcov.io.text import IDLE
from streamcov.pipeline.events import PROTOCOL

log = logging.getLogger(__name__)

Message = dict[str, Any]


class _Head(msgspec.Struct):
    v: int
    kind: str
    stream: str
    seq: int


def subscribe(endpoint: str, stopped: Callable[[], bool]) -> Iterator[Message]:
    """Each message's body. It outlives the publisher, and picks up again when one returns."""
    with sockets.opened(zmq.SUB) as socket:
        socket.subscribe(b"")
        sockets.connect(socket, endpoint)
        while not stopped():
            if socket.poll(int(IDLE * 1000)) and (message := _decode(socket.recv_multipart()[-1])):
                yield message


def _decode(body: bytes) -> Message | None:
    try:
        message: Message = msgspec.json.decode(body)
        version = msgspec.convert(message, _Head).v
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        log.warning("ignored a message that is not streamcov's: %s", error)
        return None
    if version != PROTOCOL:
        log.warning("ignored a message of protocol version %d; upgrade streamcov", version)
        return None
    return message
