"""Serves stored events by topic and seq, a stream's readings, and a history for a person."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import msgspec
import zmq
from msgspec import Meta, Raw, Struct

from streamcov.config.settings import Settings
from streamcov.core.events import PROTOCOL
from streamcov.errors import RunError, UsageError
from streamcov.state.events import page_of
from streamcov.state.excerpts import joined, stored_excerpt
from streamcov.state.history import history_of, recent_history
from streamcov.transport import sockets
from streamcov.transport.responder import responding

QUIET = 0.5  # at the end of a run, it serves until no request has come for this many seconds
_MAX_SEQ = 2**63 - 1
_Seq = Annotated[int, Meta(ge=0, le=_MAX_SEQ)]

# It is given a stream, and the targets to put first.
ReadingsOf = Callable[[str, Sequence[str]], dict[str, Any]]


class Request(Struct, frozen=True):
    topic: str = ""
    first: _Seq = 1
    last: _Seq = _MAX_SEQ
    readings: str | None = None  # a stream, in place of a topic
    targets: tuple[str, ...] = ()  # to chart first
    history: bool = False  # in place of a topic
    id: str | None = None  # of the incident or page whose readings or history are wanted
    stream: str | None = None  # its stream, if that is known


@contextlib.contextmanager
def replaying(settings: Settings, store: Path, series: str, readings: ReadingsOf) -> Iterator[str]:
    """Serve on a thread, and yield the endpoint."""
    head, publish = {"v": PROTOCOL, "series": series}, settings.publish

    def reply(frames: list[bytes]) -> list[bytes]:
        try:
            request = msgspec.json.decode(frames[-1], type=Request)
            return [msgspec.json.encode(head | _answer(request, settings, store, readings))]
        except (msgspec.DecodeError, UnicodeError, RecursionError, RunError, UsageError) as error:
            return [msgspec.json.encode(head | {"error": str(error)})]

    with sockets.server(zmq.REP, settings.security) as socket:
        socket.sndhwm = socket.rcvhwm = 2  # a client that does not read its replies loses them
        endpoint = sockets.bind(socket, publish.replay or _beside(publish.publish))
        with responding(socket, reply, QUIET):
            yield endpoint


def _beside(publish: str) -> str:
    if host := sockets.host_of(publish):
        return f"tcp://{host}:*"
    return f"{publish}.replay" if publish.startswith("ipc://") else publish


def _answer(
    request: Request, settings: Settings, store: Path, readings: ReadingsOf
) -> dict[str, Any]:
    if request.readings is not None:
        return {"readings": _readings(request, store, readings)}
    if request.history:
        clock = {"zone": settings.source.timezone, "day_first": settings.source.day_first}
        if request.id:
            return clock | {"history": history_of(store, request.id, request.stream)}
        return clock | {"history": recent_history(store)}
    if not request.topic:
        raise UsageError("a request needs a `topic`")
    return {"events": Raw(page_of(store, request.topic, request.first, request.last))}


def _readings(request: Request, store: Path, readings: ReadingsOf) -> dict[str, Any]:
    """Join the readings in memory with the stored ones, which show their incident in detail."""
    stream, order = request.readings or "", [*request.targets]
    live, stored = readings(stream, order), stored_excerpt(store, stream, request.id)
    found = joined(stored, live) if stored and request.id else joined(live, stored)
    order += (chart["target"] for chart in (*live["charts"], *found["charts"]))
    return found | {"charts": sorted(found["charts"], key=lambda c: order.index(c["target"]))}
