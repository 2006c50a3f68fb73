"""The connection to a WebSocket server, which a thread keeps up, subscribed and pinged."""

import contextlib
import json
import logging
import math
import random
import re
import threading
import time
import zlib
from collections import deque

from websockets.exceptions import InvalidStatus
from websockets.sync.client import ClientConnection, connect

from streamcov.config.durations import ping_of
from streamcov.config.run import MB
from streamcov.config.settings import Settings
from streamcov.errors import RunError, UsageError
from streamcov.sources.feeds.address import Address
from streamcov.sources.feeds.bounds import MAX_DELAY, MIN_DELAY, WAITING, cut_off
from streamcov.sources.feeds.tls import tls_context
from streamcov.transport.hosts import is_loopback
from streamcov.transport.inbox import IDLE, Inbox
from streamcov.transport.secrets import escaped

log = logging.getLogger(__name__)

STEADY = 15  # seconds that a try must last, more than its time-out, to start the delays afresh
SPACING = 0.3  # seconds between our messages; some servers drop a client at over five a second
_GZIP = b"\x1f\x8b"
_THEIR_PING = re.compile(rb'\s*\{\s*"ping"\s*:\s*(\d{10,19})\s*\}\s*')  # with a time, as Huobi's
_PONG = re.compile(rb'(?is)\s*"?pong"?\s*|.{0,200}"pong".{0,200}')
_UNHEARD = logging.Logger("unheard", logging.CRITICAL + 1)  # the library's lines hold the URL


class Link:
    """A WebSocket connection. Its inbox gets each message, and None at each new connection."""

    def __init__(self, address: Address, settings: Settings) -> None:
        self.inbox, self.tried = Inbox[bytes | None](WAITING), threading.Event()
        self._address, self._cut_off, self._has_connected = address, cut_off(settings), False
        self._url, self._headers = _url(address), address.headers(settings.source.headers or {})
        self._tls = tls_context(settings.source, address.scheme == "wss")
        self.is_unwanted = threading.Event()  # set it to have the connection made again
        self._most = int(min(settings.limits.max_message_mb * MB, 2**62))

        def expanded(message: str) -> str:
            return address.expand(message, lambda text: json.dumps(text)[1:-1])

        greetings, ping = settings.source.subscribe or (), settings.source.ping
        self._greetings = [*map(expanded, [greetings] if isinstance(greetings, str) else greetings)]
        ping, self._ping_every = ping_of(ping) if ping else ("", math.inf)
        self._ping = expanded(ping)

    def keep_connected(self) -> None:
        delay = MIN_DELAY
        while not self.inbox.closed.is_set():
            began = time.monotonic()
            try:
                self._listen()
            except Exception as error:  # whatever it is, the run must not be left deaf in silence
                why = f"{self._address}: {self._address.hide(error)}"
                if _is_refusal(error) and not self._has_connected:
                    self.inbox.put(RunError(f"{why}; check the path and the credentials"))
                    return self.tried.set()
                if self._has_connected and time.monotonic() - began > STEADY:
                    delay = MIN_DELAY
                log.warning("%s; trying again in %d s", why, delay)
                self.tried.set()
                self.inbox.closed.wait(delay * random.uniform(0.8, 1))  # not all clients at once
                delay = min(2 * delay, MAX_DELAY)

    def _listen(self) -> None:
        with connect(
            self._url,
            additional_headers=self._headers,
            ssl=self._tls,
            max_size=self._cut_off,
            proxy=None if is_loopback(self._address.host) else True,
            logger=_UNHEARD,
        ) as connection:
            self.inbox.put(None)
            log.info("receiving from %s", self._address)
            self._has_connected = True
            self.tried.set()
            self._converse(connection)

    def _converse(self, connection: ClientConnection) -> None:
        """Receive until the run ends, and meanwhile send the greetings and the pings in turn."""
        self.is_unwanted.clear()
        outbox, sent_at, pinged_at = deque(self._greetings), -math.inf, time.monotonic()
        while not self.inbox.closed.is_set():
            if self.is_unwanted.is_set():
                raise ConnectionError("it refused the login")
            if (now := time.monotonic()) - pinged_at >= self._ping_every:
                pinged_at = now
                outbox.appendleft(self._ping)
            if outbox and now - sent_at >= SPACING:
                sent_at = now
                connection.send(outbox.popleft())
            with contextlib.suppress(TimeoutError):
                message = self._unzipped(connection.recv(IDLE, decode=False))
                if ping := _THEIR_PING.fullmatch(message):
                    connection.send(f'{{"pong":{ping[1].decode()}}}')
                elif not (self._ping and _PONG.fullmatch(message)):
                    self.inbox.put(message)

    def _unzipped(self, message: bytes) -> bytes:
        """Unpack a gzipped message, but only just past the size at which it is refused."""
        if message.startswith(_GZIP):
            with contextlib.suppress(zlib.error):
                data = (stream := zlib.decompressobj(wbits=31)).decompress(message, self._most + 1)
                if stream.eof or len(data) > self._most:  # otherwise it was cut short
                    return data
        return message


def _url(address: Address) -> str:
    path, mark, query = address.rest.partition("?")
    rest = address.expand(path) + mark + address.expand(query, escaped)
    if "#" in rest:
        raise UsageError(f"{address}: a WebSocket's URL cannot have a #; write it as %23")
    return f"{address.scheme}://{address.host}:{address.port}{rest}"


def _is_refusal(error: Exception) -> bool:
    return isinstance(error, InvalidStatus) and error.response.status_code in (401, 403, 404)
