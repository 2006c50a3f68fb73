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

from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from streamcov.config.settings import Settings
from streamcov.errors import RunError, UsageError
from streamcov.rate_limiter import RateLimiter
from streamcov.records.batch import spelling
from streamcov.records.messages import Parser
from streamcov.records.raw import RawBatch
from streamcov.records.targets import survey
from streamcov.sources.feeds.address import Address
from streamcov.sources.feeds.bounds import FIRST_TRY, MAX_DELAY, MIN_DELAY, WAITING, cut_off
from streamcov.sources.feeds.receipts import Receipts
from streamcov.sources.feeds.resent import Resent
from streamcov.sources.feeds.tls import tls_context
from streamcov.sources.source import Source, Stored
from streamcov.transport.hosts import is_loopback
from streamcov.transport.inbox import IDLE, Inbox
from streamcov.transport.secrets import escaped

log = logging.getLogger(__name__)

STEADY = 15  # seconds that a try must last, more than its time-out, to start the delays afresh
_NAME = re.compile(r"[-!#$%&'*+.^_`|~0-9a-zA-Z]+")
SAMPLE = 20  # messages that show which fields hold readings, if no setting does
LONGEST_REFUSAL = 10_000  # bytes
_REFUSAL = re.compile(
    rb'''(?ix) "(success|ok)" \s*:\s* false
    | "(err(or)?s?|err(or)?[-_]?(msg|message))" \s*:\s* ( "[^"] | \{\s*" | \[\s*["{] | true )
    | "(event|type|status|op|T|channel|result)" \s*:\s* "(\w*[-_ ])?(error|fail|reject|unauth)\w*"
    | "code" \s*:\s* "?-?[1-9]\d*"? \s*,\s* "(msg|message)"'''
)
_UNHEARD = logging.Logger("unheard", logging.CRITICAL + 1)  # the library's lines hold the URL


@contextlib.contextmanager
def receiving(url: str, settings: Settings, stored: Stored) -> Iterator[Source]:
    parser, address = Parser.for_feed(settings), Address(url, {"ws": 80, "wss": 443})
    link, refusals = _Link(address, settings), _Refusals(address, parser, settings)
    receipts = Receipts()
    resent = Resent(settings.source, receipts, stored) if settings.source.time else None
    thread = threading.Thread(target=link.keep_connected, daemon=True)
    thread.start()
    try:
        link.tried.wait(FIRST_TRY)
        batches = _batches(link.inbox, parser, refusals, resent)
        yield Source(batches, settings, live=True, position=receipts)
    finally:
        link.inbox.closed.set()
        thread.join(1)


def _batches(
    inbox: Inbox[bytes | None], parser: Parser, refusals: "_Refusals", resent: Resent | None
) -> Iterator[RawBatch]:
    while True:
        if not (taken := inbox.take(WAITING)):
            yield parser.empty()
        for is_connection, group in itertools.groupby(taken, lambda item: item is None):
            messages = [m for m in group if m is not None and not refusals.tells(m)]
            if not resent:
                yield parser.parse(messages)
            elif is_connection:
                resent.reconnected()
            else:
                batch, starts = parser.empty(), []
                for message in messages:
                    starts.append(len(batch))
                    parser.add(batch, message)
                yield resent.unseen(batch, starts) if len(batch) else batch


class _Refusals:
    """A filter of error messages: most servers refuse a subscription in one, and stay connected."""

    def __init__(self, address: Address, parser: Parser, settings: Settings) -> None:
        self._address, self._parser, self._limiter = address, parser, RateLimiter(10)
        self._wanted = settings.model.targets or tuple(settings.source.fields or ())
        self._settings, self._labels = settings, set(settings.source.label_columns)
        self._numeric, self._unsampled = set[str](), 0 if self._wanted else SAMPLE

    def tells(self, message: bytes) -> bool:
        """Log an error message, and return whether to drop it. Data with an `error` field stays."""
        if len(message) > LONGEST_REFUSAL or not _REFUSAL.search(message):
            if self._unsampled:
                self._unsampled -= 1
                self._numeric.update(
                    survey(self._settings, [self._parser.parse([message])]).numeric
                )
            return False
        names = self._parser.parse([message]).names
        wanted = self._wanted or self._numeric - {"code"}
        if any(spelling(name, names) for name in wanted if name not in self._labels):
            return False
        if self._limiter.allows():
            text = self._address.hide(message.decode(errors="replace"))
            log.warning("%s reports an error; check subscribe: %s", self._address, text[:500])
        return bool(self._wanted) or not self._labels.intersection(names)


class _Link:
    """A WebSocket connection. Its inbox gets each message, and None at each new connection."""

    def __init__(self, address: Address, settings: Settings) -> None:
        self.inbox, self.tried = Inbox[bytes | None](WAITING), threading.Event()
        self._address, self._cut_off, self._has_connected = address, cut_off(settings), False
        self._url, self._headers = _url(address), _headers(address, settings.source.headers or {})
        self._tls = tls_context(settings.source, address.scheme == "wss")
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
            ssl=self._tls,
            max_size=self._cut_off,
            proxy=None if is_loopback(self._address.host) else True,
            logger=_UNHEARD,
        ) as connection:
            self.inbox.put(None)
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
    rest = address.expand(path) + mark + address.expand(query, escaped)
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
