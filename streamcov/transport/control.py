"""The control socket: its two ends, and the queue between its thread and the run."""

import contextlib
import logging
import queue
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from typing import TypeAlias

import msgspec
import zmq
from msgspec import Struct
from msgspec.structs import replace

from streamcov.config.run import SecuritySettings
from streamcov.core.events import PROTOCOL
from streamcov.errors import RunError, UsageError
from streamcov.transport import sockets
from streamcov.transport.commands import Command
from streamcov.transport.hosts import LOOPBACK, is_loopback
from streamcov.transport.responder import responding

log = logging.getLogger(__name__)

TO_START, TO_ANSWER = 5, 15  # seconds for the run to take a command up, and for its reply

Request: TypeAlias = tuple[Command, "Future[list[str]]"]


class Reply(Struct, frozen=True, omit_defaults=True):
    v: int
    streams: list[str] = []  # that the command was carried out on, and stored for
    error: str | None = None


class Requests:
    """Commands that wait for the run, which alone may touch its streams."""

    def __init__(self) -> None:
        self._waiting = queue.SimpleQueue[Request]()

    def take(self) -> Iterator[Request]:
        """Yield each waiting command with a future, to be given its streams or an exception."""
        while not self._waiting.empty():
            command, future = self._waiting.get()
            if future.set_running_or_notify_cancel():
                yield command, future

    def reply(self, frames: list[bytes]) -> list[bytes]:
        future = Future[list[str]]()
        try:
            self._waiting.put((msgspec.json.decode(frames[-1], type=Command), future))
            with contextlib.suppress(TimeoutError):
                future.exception(TO_START)
            future.cancel()  # which fails once the run has begun it
            reply = Reply(PROTOCOL, future.result())
        except CancelledError:
            reply = Reply(PROTOCOL, error="the run is starting or stopping; nothing was changed")
        except Exception as error:
            reply = Reply(PROTOCOL, error=str(error))
        return [msgspec.json.encode(reply)]


@contextlib.contextmanager
def controlled(address: str | int | None, security: SecuritySettings) -> Iterator[Requests]:
    requests = Requests()
    if address is None:
        yield requests
        return
    endpoint, host = _endpoint(address), sockets.host_of(_endpoint(address))
    if not security.control_keys and (security.secret_key or (host and not is_loopback(host))):
        raise UsageError(
            "with keys, or beyond loopback, control needs secret_key and control_keys, which says "
            "who may command"
        )
    with sockets.server(zmq.REP, replace(security, allowed_keys=security.control_keys)) as socket:
        # This refuses ZeroMQ's oldest protocol, which a web page's request could pass for.
        socket.zap_domain = b"control"
        log.info("taking commands on %s", sockets.bind(socket, endpoint))
        with responding(socket, requests.reply):
            yield requests


def command(address: str, what: Command, security: SecuritySettings) -> list[str]:
    """Send a command to a run, and return the streams that it was carried out on."""
    answer = sockets.ask(_endpoint(address), security, msgspec.json.encode(what), TO_ANSWER)
    try:
        reply = msgspec.json.decode(answer, type=Reply)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        reply = Reply(0)
    if reply.error or not reply.streams:
        raise RunError(reply.error or f"{address} is not a run's control endpoint")
    return reply.streams


def _endpoint(address: str | int) -> str:
    return f"tcp://{LOOPBACK}:{address}" if str(address).isdecimal() else str(address)
