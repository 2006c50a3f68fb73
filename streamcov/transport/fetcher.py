"""The client's end of the replay socket."""

import contextlib
import time
from typing import Any

import msgspec
import zmq
from msgspec import Struct

from streamcov.config.run import SecuritySettings
from streamcov.core.events import topic_of
from streamcov.errors import UsageError
from streamcov.transport import sockets
from streamcov.transport.gaps import Gap

RETRY = 3  # seconds before asking again
TRIES = 10  # before giving up, which leaves a run time to restart
PAUSE = 60  # seconds for which an endpoint that has not answered is not asked


class UnfilledError(Exception):
    """Why a gap cannot be filled."""


class _Reply(Struct):
    series: str
    events: list[dict[str, Any]] = []
    error: str | None = None


class Fetcher:
    """A replay client that never blocks for long. Call `fetch` until it returns the events."""

    def __init__(self, security: SecuritySettings) -> None:
        self._security, self._stack = security, contextlib.ExitStack()
        self._endpoint: str | None = None  # that the socket is connected to
        self._question: tuple[str, Gap] | None = None
        self._asked, self._tries = 0.0, 0
        self._shunned = "", 0.0  # an endpoint, and until when

    def fetch(
        self, endpoint: str, series: str, gap: Gap, wait: float
    ) -> list[dict[str, Any]] | None:
        """Return the stored events from the gap's start, or None if they have not come yet."""
        if endpoint == self._shunned[0] and time.monotonic() < self._shunned[1]:
            raise _unanswered(endpoint)
        try:
            if self._question != (endpoint, gap):
                self._ask(endpoint, gap)
            if not self._socket.poll(int(wait * 1000)):
                self._persist(endpoint, gap)
                return None
            self._question, self._tries = None, 0
            reply = msgspec.json.decode(self._socket.recv_multipart(zmq.NOBLOCK)[-1], type=_Reply)
        except zmq.Again:  # ZeroMQ has dropped a malformed reply, and still waits for one
            self.close()
            raise UnfilledError("the replay failed: its reply was malformed") from None
        except (UsageError, ValueError, msgspec.DecodeError, RecursionError) as error:
            raise UnfilledError(f"the replay failed: {error}") from None
        if reply.error or reply.series != series:
            raise UnfilledError(reply.error or "the run has another store now")
        return reply.events

    def close(self) -> None:
        self._stack.close()
        self._endpoint = self._question = None

    def _persist(self, endpoint: str, gap: Gap) -> None:
        if time.monotonic() - self._asked > RETRY:
            self._tries += 1
            if self._tries < TRIES:
                return self._ask(endpoint, gap)
            self.close()
            self._shunned, self._tries = (endpoint, time.monotonic() + PAUSE), 0
            raise _unanswered(endpoint)

    def _ask(self, endpoint: str, gap: Gap) -> None:
        if self._question or endpoint != self._endpoint:  # REQ cannot ask twice with no answer
            self.close()
            self._socket = self._stack.enter_context(sockets.client(zmq.REQ, self._security))
            sockets.connect(self._socket, endpoint)
        request = {"topic": topic_of(gap.kind, gap.stream), "first": gap.first, "last": gap.last}
        self._socket.send(msgspec.json.encode(request))
        self._endpoint, self._question, self._asked = endpoint, (endpoint, gap), time.monotonic()


def _unanswered(endpoint: str) -> UnfilledError:
    return UnfilledError(f"{endpoint} does not answer; streamcov events can print them")
