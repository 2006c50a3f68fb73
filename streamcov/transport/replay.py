"""Serves stored events by topic and seq, and a stream's latest readings."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated

import msgspec
import zmq
from msgspec import Meta, Raw, Struct

from streamcov.config.settings import Settings
from streamcov.core.events import PROTOCOL
from streamcov.errors import RunError, UsageError
from streamcov.state.events import page_of
from streamcov.transport import sockets
from streamcov.transport.responder import responding

QUIET = 0.5  # seconds with no request, until which it serves on at the end
_MAX_SEQ = 2**63 - 1
_Seq = Annotated[int, Meta(ge=0, le=_MAX_SEQ)]

ReadingsOf = Callable[[str, Sequence[str]], object]  # given a stream, and the targets to put first


class Request(Struct, frozen=True):
    topic: str = ""
    first: _Seq = 1
    last: _Seq = _MAX_SEQ
    readings: str | None = None  # a stream, in place of a topic
    targets: tuple[str, ...] = ()  # to chart first


@contextlib.contextmanager
def replaying(settings: Settings, store: Path, series: str, readings: ReadingsOf) -> Iterator[str]:
    """Serve on a thread, and yield the endpoint."""
    with sockets.server(zmq.REP, settings.security) as socket:
        socket.sndhwm = socket.rcvhwm = 2  # a client that does not read its replies loses them
        endpoint = sockets.bind(
            socket, settings.publish.replay or _beside(settings.publish.publish)
        )
        with responding(
            socket, lambda frames: [_reply(frames[-1], store, series, readings)], QUIET
        ):
            yield endpoint


def _beside(publish: str) -> str:
    if host := sockets.host_of(publish):
        return f"tcp://{host}:*"
    return f"{publish}.replay" if publish.startswith("ipc://") else publish


def _reply(body: bytes, store: Path, series: str, readings: ReadingsOf) -> bytes:
    head = {"v": PROTOCOL, "series": series}
    try:
        request = msgspec.json.decode(body, type=Request)
        if request.readings is not None:
            found = readings(request.readings, request.targets)
            return msgspec.json.encode(head | {"readings": found})
        if not request.topic:
            raise UsageError("a request needs a `topic`")
        events = Raw(page_of(store, request.topic, request.first, request.last))
    except (msgspec.DecodeError, UnicodeError, RecursionError, RunError, UsageError) as error:
        return msgspec.json.encode(head | {"error": str(error)})
    return msgspec.json.encode(head | {"events": events})
