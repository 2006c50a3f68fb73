"""A WebSocket, which a thread keeps connected and subscribed."""

import base64
import contextlib
import itertools
import json
import logging
import random
import re
import threading
import time
from collections.abc import Iterator
from urllib.parse import quote

from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from streamcov.config.settings import Settings
from streamcov.errors import RunError, UsageError
from streamcov.records.messages import Parser
from streamcov.records.raw import RawBatch
from streamcov.sources.feeds.address import Address
from streamcov.sources.feeds.bounds import FIRST_TRY, MAX_DELAY, MIN_DELAY, WAITING, cut_off
from streamcov.transport.hosts import is_loopback
from streamcov.transport.inbox import IDLE, Inbox

log = logging.getLogger(__name__)

STEADY = 15  # seconds that a try must last, more than its time-out, to start the delays afresh
_NAME = re.compile(r"[-!#$%&'*+.^_`|~0-9a-zA-Z]+")
_UNHEARD = logging.Logger("unheard", logging.CRITICAL + 1)  # the library's lines hold the URL


@contextlib.contextmanager
def receiving(url: str, settings: Settings) -> Iterator[Iterator[RawBatch]]:
    parser, link = Parser.for_feed(settings), _Link(Address(url, {"ws": 80, "wss": 443}), settings)
    thread = threading.Thread(target=link.keep_connected, daemon=True)
    thread.start()
    try:
        link.tried.wait(FIRST_TRY)
        yield (parser.parse(link.inbox.take(WAITING)) for _ in itertools.count())
    finally:
        link.inbox.closed.set()
        thread.join(1)


class _Link:
    def __init__(self, address: Address, settings: Settings) -> None:
        self.inbox, self.tried = Inbox[bytes](WAITING), threading.Event()
        self._address, self._cut_off, self._has_connected = address, cut_off(settings), False
        self._url, self._headers = _url(address), _headers(address, settings.source.headers or {})
        greetings = settings.source.subscribe or ()
        self._greetings = [
            address.expand(greeting, lambda text: json.dumps(text)[1:-1])
            for greeting in ([greetings] if isinstance(greetings, str) else greetings)
        ]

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
            max_size=self._cut_off,
            proxy=None if is_loopback(self._address.host) else True,
            logger=_UNHEARD,
        ) as connection:
            for greeting in self._greetings:
                connection.send(greeting)
            log.info("receiving from %s", self._address)
            self._has_connected = True
            self.tried.set()
            while not self.inbox.closed.is_set():
                with contextlib.suppress(TimeoutError):
                    message = connection.recv(IDLE, decode=False)
                    self.inbox.put(message)


def _url(address: Address) -> str:
    path, mark, query = address.rest.partition("?")
    rest = address.expand(path) + mark + address.expand(query, lambda text: quote(text, safe=""))
    if "#" in rest:
        raise UsageError(f"{address}: a WebSocket's URL cannot have a #; write it as %23")
    return f"{address.scheme}://{address.host}:{address.port}{rest}"


def _headers(address: Address, given: dict[str, str]) -> dict[str, str]:
    headers = {name: address.expand(value) for name, value in given.items()}
    if address.login:
        login = base64.b64encode(":".join(address.login).encode()).decode()
        headers["Authorization"] = f"Basic {login}"
    for name, value in headers.items():
        address.keep_secret(value, *value.split()[-1:])  # also with no Bearer or Basic
        if not (_NAME.fullmatch(name) and value.isascii() and value.isprintable()):
            raise UsageError(f"headers: {name!r} is no header's name, or its value is not ASCII")
    return headers


def _is_refusal(error: Exception) -> bool:
    return isinstance(error, InvalidStatus) and error.response.status_code in (401, 403, 404)
