"""A subscriber that notices what it missed, and fetches it from the run's store."""

import contextlib
import logging
import math
import os
import time
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any, Self

import msgspec
import zmq

from streamcov.config.run import PublishSettings, SecuritySettings
from streamcov.core.events import PROTOCOL
from streamcov.rate_limiter import RateLimiter
from streamcov.transport import sockets
from streamcov.transport.fetcher import Fetcher, UnfilledError
from streamcov.transport.gaps import HEARTBEAT_WAIT, Gap, GapTracker, Head
from streamcov.transport.inbox import IDLE

log = logging.getLogger(__name__)

Message = dict[str, Any]
MAX_HELD = 100_000  # messages, both in the socket and behind a gap


class Subscriber:
    """A run's messages as dicts, each topic in order, with none left out and none twice.

    It fetches the messages that it missed from the run's store, and reports any that it cannot
    fetch in a message of the kind "gap". It reconnects when the run restarts, so iterating over it
    never ends by itself. A run that refuses its key raises `RuntimeError`. Use it from one thread.

    Args:
        endpoint: Where the run publishes.
        topics: The starts of the topics wanted, such as "alert/". Default: all.
        history: Whether to begin with what was published before it joined. If not, what a stream
            published before the subscriber first heard of it is left out too, unless the stream
            appears after five seconds with no other new one.
        replay: The run's replay endpoint, if a tunnel has moved it from where the run says.
        secret_key: The client's .key_secret file, for a run that has keys.
        server_key: That run's .key file.
    """

    def __init__(
        self,
        endpoint: str = PublishSettings().publish,
        topics: Iterable[str] = (),
        *,
        history: bool = True,
        replay: str | None = None,
        secret_key: str | os.PathLike[str] | None = None,
        server_key: str | os.PathLike[str] | None = None,
    ) -> None:
        wanted = ((topics,) if isinstance(topics, str) else tuple(topics)) or ("",)
        security = SecuritySettings.of_client(secret_key, server_key)
        self._endpoint, self._replay = endpoint, replay
        self._gaps, self._complaints = GapTracker(wanted, history), RateLimiter(10)
        self._held: deque[tuple[Head, Message]] = deque()  # received, and not yet accounted for
        self._ready: deque[Message] = deque()
        self._heartbeat: Head | None = None  # the newest received
        self._waiting_since: float | None = None  # for another
        with contextlib.ExitStack() as stack:
            self._fetcher = stack.enter_context(contextlib.closing(Fetcher(security)))
            self._socket = stack.enter_context(sockets.client(zmq.SUB, security))
            self._socket.rcvhwm = MAX_HELD
            for topic in (*wanted, "frequency/"):
                self._socket.subscribe(topic)
            self._check_refusals = stack.enter_context(sockets.connected(self._socket, endpoint))
            self._stack = stack.pop_all()

    def receive(self, timeout: float | None = None) -> Message | None:
        """Return the next message, or None if there is none within `timeout` seconds."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._ready:
            left = deadline - time.monotonic()
            if not self._advance(min(max(left, 0), IDLE)) and left <= 0:
                return None
        return self._ready.popleft()

    def __iter__(self) -> Iterator[Message]:
        while message := self.receive():
            yield message

    def close(self) -> None:
        """Close the sockets, as leaving a `with` block does."""
        self._stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _advance(self, wait: float) -> bool:
        """Take one step with the oldest held message. False if there was nothing to do but wait."""
        if not self._held:
            self._listen(wait)
            if not self._held:
                return False
        head, message = self._held[0]
        if (head.series or not self._gaps.follows_on(head)) and not self._learn_series():
            self._listen(wait)
            return False
        if gap := self._gaps.gap_before(head):
            return self._fill(gap, wait)
        self._held.popleft()
        if self._gaps.accepts(head):
            self._ready.append(message)
        return True

    def _learn_series(self) -> bool:
        """Await the heartbeat that tells a gap from a repeat or restart; return whether done."""
        if heartbeat := next((head for head, _ in self._held if head.series), None):
            self._gaps.enter(heartbeat)
            return True
        self._waiting_since = self._waiting_since or time.monotonic()
        is_unread = len(self._held) < MAX_HELD and self._socket.poll(0)
        return not is_unread and time.monotonic() - self._waiting_since > HEARTBEAT_WAIT

    def _fill(self, gap: Gap, wait: float) -> bool:
        try:
            bodies = self._fetcher.fetch(*self._replayer(), gap, wait)
        except UnfilledError as why:
            self._report(gap, str(why))
            return True
        if bodies is None:
            self._listen(0)  # a restarted run tells of a new endpoint
            return False
        fetched = [
            (head, body)
            for body in bodies
            if (head := self._head(body)) and gap.first <= head.seq <= gap.last
        ]
        if (kept := fetched[0][0].seq if fetched else gap.last + 1) > gap.first:
            self._report(gap._replace(last=kept - 1), "the store no longer has them")
        for head, body in fetched:
            self._gaps.note(gap.kind, gap.stream, head.seq)
            self._ready.append(body)
        return True

    def _replayer(self) -> tuple[str, str]:
        """Return the replay endpoint and the series, or raise `UnfilledError`."""
        beat, series = self._heartbeat, self._gaps.series
        if beat is None or series is None or beat.replay is None:
            raise UnfilledError("the run has no store to fetch them from")
        if beat.series != series:
            raise UnfilledError("the run has another store now")
        return self._replay or sockets.beside(self._endpoint, beat.replay), series

    def _report(self, gap: Gap, reason: str) -> None:
        self._gaps.note(gap.kind, gap.stream, gap.last)
        head = {"v": PROTOCOL, "kind": "gap", "stream": gap.stream}
        missed = {"missed": gap.kind, "first": gap.first, "last": gap.last, "reason": reason}
        self._ready.append(head | dict.fromkeys(("seq", "row", "time")) | missed)

    def _listen(self, wait: float) -> None:
        if len(self._held) >= MAX_HELD:
            return time.sleep(wait)
        if not self._socket.poll(int(wait * 1000)):
            return self._check_refusals()
        for body in sockets.waiting(self._socket):
            try:
                message = msgspec.json.decode(body)
            except (msgspec.DecodeError, ValueError, RecursionError):
                message = None
            if head := self._head(message):
                self._held.append((head, message))
                if head.series:
                    self._heartbeat, self._waiting_since = head, None

    def _head(self, message: Any) -> Head | None:
        try:
            head = msgspec.convert(message, Head)
            if head.v == PROTOCOL:
                return head
            trouble = f"of protocol version {head.v}; upgrade streamcov"
        except msgspec.ValidationError as error:
            trouble = f"that is not streamcov's: {error}"
        if self._complaints.allows():
            log.warning("ignored a message %s", trouble)
        return None
