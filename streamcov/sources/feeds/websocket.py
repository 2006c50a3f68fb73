"""A WebSocket's messages as batches, less its error messages and what it sends again."""

import contextlib
import itertools
import logging
import re
import threading
from collections.abc import Iterator

from streamcov.config.settings import Settings
from streamcov.errors import RunError
from streamcov.rate_limiter import RateLimiter
from streamcov.records.batch import spelling
from streamcov.records.messages import Parser
from streamcov.records.raw import RawBatch
from streamcov.records.targets import survey
from streamcov.sources.feeds.address import Address
from streamcov.sources.feeds.bounds import FIRST_TRY, WAITING
from streamcov.sources.feeds.receipts import Receipts
from streamcov.sources.feeds.resent import Resent
from streamcov.sources.feeds.websocket_link import Link
from streamcov.sources.source import Source, Stored

log = logging.getLogger(__name__)

SAMPLE = 20  # messages that show which fields hold readings, if no setting does
LONGEST_REFUSAL = 10_000  # bytes
_REFUSAL = re.compile(
    rb'''(?ix) "(success|ok)" \s*:\s* false
    | "(err(or)?s?|err(or)?[-_]?(msg|message))" \s*:\s* ( "[^"] | \{\s*" | \[\s*["{] | true )
    | "(event|type|status|op|T|channel|result)" \s*:\s* "(\w*[-_ ])?(error|fail|reject|unauth)\w*"
    | "code" \s*:\s* "?-?[1-9]\d*"? \s*,\s* "(msg|message)"'''
)
_OF_A_LOGIN = re.compile(
    rb"""(?ix) \b(auth\w*|log.?in) \s (fail|error|refused|denied) | "op" \s*:\s* "(auth|login)"
    | \binvalid \s (api.?key|credentials|password|sign)"""
)


@contextlib.contextmanager
def receiving(url: str, settings: Settings, stored: Stored) -> Iterator[Source]:
    parser, address = Parser.for_feed(settings), Address(url, {"ws": 80, "wss": 443})
    link, refusals = Link(address, settings), _Refusals(address, parser, settings)
    receipts = Receipts()
    resent = Resent(settings.source, receipts, stored) if settings.source.time else None
    thread = threading.Thread(target=link.keep_connected, daemon=True)
    thread.start()
    try:
        link.tried.wait(FIRST_TRY)
        batches = _batches(link, parser, refusals, resent)
        yield Source(batches, settings, live=True, position=receipts)
    finally:
        link.inbox.closed.set()
        thread.join(1)


def _batches(
    link: Link, parser: Parser, refusals: "_Refusals", resent: Resent | None
) -> Iterator[RawBatch]:
    connections = 0
    while True:
        if not (taken := link.inbox.take(WAITING)):
            yield parser.empty()
        for is_connection, group in itertools.groupby(taken, lambda item: item is None):
            items = [*group]
            connections += items.count(None)
            messages = [m for m in items if m is not None and not refusals.tells(m)]
            words, refusals.of_login = refusals.of_login, None
            if words and connections == 1:
                raise RunError(f"{words}; check the credentials in subscribe")
            if words:
                link.is_unwanted.set()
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
        self.of_login: str | None = None  # the words of a login's refusal, until they are taken
        self._numeric, self._unsampled = set[str](), 0 if self._wanted else SAMPLE

    def tells(self, message: bytes) -> bool:
        """Log an error message, and return whether to drop it. Data with an `error` field stays."""
        if len(message) > LONGEST_REFUSAL or not _REFUSAL.search(message):
            if self._unsampled:
                self._unsampled -= 1
                batch = self._parser.parse([message])
                self._numeric.update(survey(self._settings, [batch]).numeric)
            return False
        names = self._parser.parse([message]).names
        wanted = self._wanted or self._numeric - {"code"}
        if any(spelling(name, names) for name in wanted if name not in self._labels):
            return False
        text = self._address.hide(message.decode(errors="replace"))[:500]
        if _OF_A_LOGIN.search(message):
            self.of_login = f"{self._address} refused the login: {text}"
        if self._limiter.allows():
            log.warning("%s reports an error; check subscribe: %s", self._address, text)
        return bool(self._wanted) or not self._labels.intersection(names)
