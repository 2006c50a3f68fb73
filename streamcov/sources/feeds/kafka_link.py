"""The consumer of all of a Kafka topic's partitions. It joins no group, so nothing rebalances."""

import contextlib
import logging
import re
import threading
import time
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from streamcov.config.source import SourceSettings
from streamcov.errors import RunError, UsageError
from streamcov.rate_limiter import RateLimiter
from streamcov.sources.feeds.address import Address
from streamcov.transport.inbox import IDLE

log = logging.getLogger(__name__)

MAX_MESSAGES = 32_768  # in one batch; only a run that lags fills one
LOOK_EVERY, COMMIT_EVERY, PATIENCE = 5.0, 1.0, 3.0  # seconds; the first is for new partitions
_STARTS = {
    "earliest": ("earliest", "smallest", "beginning"),
    "latest": ("latest", "largest", "end"),
}
_FIXED = {"enable.auto.commit": "false", "enable.auto.offset.store": "false"}
_FIXED["enable.partition.eof"] = "true"  # which shows the offsets that have no message
_DEFAULTS = {"client.id": "streamcov", "fetch.queue.backoff.ms": "10", "fetch.wait.max.ms": "100"}
_FILES = {"ca_file": "ca", "client_cert": "certificate", "client_key": "key"}
_SECRET = re.compile(r"password|secret|username|jaas|token|pem|passphrase|oauthbearer\.config")
_REFUSALS = {KafkaError._AUTHENTICATION, KafkaError.SASL_AUTHENTICATION_FAILED}
_REFUSALS |= {KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.UNKNOWN_TOPIC_OR_PART}
_UNHEARD = logging.Logger("unheard", logging.CRITICAL + 1)  # the library's lines may hold secrets


class Received(NamedTuple):
    messages: list[Message]  # each with a value
    reached: dict[int, int]  # the next offset of each partition that has moved
    losses: list[tuple[str, str]]


class Link:
    """A topic's consumer. It commits offsets to `group`, unless the setting `kafka` names one."""

    def __init__(self, url: str, source: SourceSettings, group: str) -> None:
        scheme, _, rest = url.partition("://")
        hosts, _, path = rest.partition("/")
        if "@" in rest or "?" in rest:
            raise UsageError("a Kafka URL has no login or query; put those in the table kafka")
        ports = dict.fromkeys(("kafka", "kafkas"), 9092)
        brokers = [Address(f"{scheme}://{host}/{path}", ports) for host in hosts.split(",")]
        self.address, self.topic = brokers[0], brokers[0].expand(path)
        if not re.fullmatch(r"[-.\w]{1,249}", self.topic, re.ASCII):
            raise UsageError(f"the source needs one topic, as {scheme}://HOST:PORT/TOPIC")
        properties = self._properties(source, brokers, group)
        self._start, self._group = _start_of(properties), properties["group.id"]
        self._next, self._assigned = dict[int, int](), set[int]()
        self.tried, self.stopping = threading.Event(), threading.Event()
        self.stored: Mapping[int, int] = {}  # the offsets that the group may be given
        self._committed: Mapping[int, int] = {}
        self._errors, self._has_connected = list[KafkaError](), False
        self._lines, self._commit_lines = RateLimiter(6), RateLimiter(1)
        self._looked_at = self._committed_at = -LOOK_EVERY
        callbacks = {"error_cb": self._errors.append, "on_commit": self._note_commit}
        try:
            own = {"auto.offset.reset": "error", "logger": _UNHEARD}
            self._consumer = Consumer(properties | own | callbacks)
        except KafkaException as error:
            raise UsageError(f"kafka: {self._words(error.args[0])}") from None

    def received(self, offsets: Mapping[int, int]) -> Iterator[Received]:
        """Yield what arrives from these offsets on, until the link is stopping."""
        self._next, self._is_first = dict(offsets), not offsets
        try:
            while not self.stopping.is_set():
                news = Received([], {}, [])
                if time.monotonic() > self._looked_at + LOOK_EVERY:
                    self._take_partitions(news)
                if not any(news):  # so that the first offsets are stored before any message
                    self._poll(news)
                self._report_errors()
                if time.monotonic() > self._committed_at + COMMIT_EVERY:
                    self._commit(wait=False)
                if any(news):
                    yield news
                self.tried.set()
            self._commit(wait=True)
        finally:
            self.tried.set()
            self._consumer.close()

    def _properties(
        self, source: SourceSettings, brokers: list[Address], group: str
    ) -> dict[str, Any]:
        given = {}
        for name, value in (source.kafka or {}).items():
            text = str(value).lower() if type(value) is bool else str(value)
            given[name] = self.address.expand(text)
            self.address.keep_secret(given[name] if _SECRET.search(name) else "")
        if wrong := [name for name, value in _FIXED.items() if given.get(name, value) != value]:
            raise UsageError(f"kafka: {wrong[0]} must be {_FIXED[wrong[0]]}; leave it out")
        files = {f"ssl.{kind}.location": getattr(source, name) for name, kind in _FILES.items()}
        is_encrypted = self.address.scheme == "kafkas"
        protocol = "sasl_" if any(name.startswith("sasl.") for name in given) else ""
        protocol += "ssl" if is_encrypted else "plaintext"
        if is_encrypted and "plaintext" in given.get("security.protocol", "").lower():
            raise UsageError("kafka: that security.protocol has no TLS, and kafkas:// asks for it")
        servers = ",".join(f"{broker.host}:{broker.port}" for broker in brokers)
        ours = {"bootstrap.servers": servers, "group.id": group, "security.protocol": protocol}
        return _DEFAULTS | ours | {n: path for n, path in files.items() if path} | given | _FIXED

    def _take_partitions(self, news: Received) -> None:
        """Start to read each partition that is not being read, and note any loss from it."""
        try:
            topic = self._consumer.list_topics(self.topic, PATIENCE).topics[self.topic]
            if topic.error:
                raise KafkaException(topic.error)
            for number in sorted(topic.partitions.keys() - self._assigned):
                place = TopicPartition(self.topic, number)
                if (marks := self._consumer.get_watermark_offsets(place, PATIENCE)) is None:
                    raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
                place.offset = self._first_offset(number, marks[0], marks[1], news)
                self._next[number] = news.reached[number] = place.offset
                self._consumer.incremental_assign([place])
                self._assigned.add(number)
        except KafkaException as error:
            self._errors.append(error.args[0])
        else:
            if not self._has_connected:
                start = f"at the {self._start} messages" if self._is_first else "where it left off"
                log.info("receiving from %s, %s; its group is %s", self.address, start, self._group)
            self._has_connected, self._is_first = True, False
        self._looked_at = time.monotonic()

    def _first_offset(self, number: int, low: int, high: int, news: Received) -> int:
        where = f"partition {number} of {self.topic}"
        if (offset := self._next.get(number)) is None:
            return high if self._is_first and self._start == "latest" else low
        if offset < low:
            cause = f"retention has dropped up to {low - offset:,} unjudged messages from {where}"
            news.losses.append((cause, "raise the topic's retention, or keep the run going"))
        elif offset > high:
            cause = f"{where} ends before the run's offset, so it is read again from its start"
            news.losses.append((cause, "check whether the topic was truncated or made again"))
        return offset if low <= offset <= high else low

    def _poll(self, news: Received) -> None:
        if (first := self._consumer.poll(IDLE)) is None:
            return
        for message in (first, *self._consumer.consume(MAX_MESSAGES, 0)):
            if message.error() is None and message.value() is not None:
                news.messages.append(message)
            else:
                self._pass_over(message, news)
        lasts = dict(zip(map(Message.partition, news.messages), news.messages, strict=True))
        for number, last in lasts.items():
            news.reached[number] = max(news.reached.get(number, 0), last.offset() + 1)
        self._next |= news.reached

    def _pass_over(self, message: Message, news: Received) -> None:
        """Take a tombstone, the end of a partition, or an error."""
        error, number = message.error(), message.partition()
        if error is None or error.code() == KafkaError._PARTITION_EOF:
            news.reached[number] = message.offset() + (error is None)
        elif error.code() == KafkaError._AUTO_OFFSET_RESET and number in self._assigned:
            self._consumer.incremental_unassign([TopicPartition(self.topic, number)])
            self._assigned.remove(number)
            self._looked_at = -LOOK_EVERY
        else:
            self._errors.append(error)

    def _report_errors(self) -> None:
        while self._errors:
            error = self._errors.pop(0)
            words = f"{self.address}: {self._words(error)}"
            if error.fatal() or (error.code() in _REFUSALS and not self._has_connected):
                raise RunError(f"{words}; check the topic, and the login in the table kafka")
            if self._lines.allows():
                log.warning("%s; trying again", words)

    def _commit(self, wait: bool) -> None:
        self._committed_at = time.monotonic()
        if (stored := self.stored) != self._committed:
            places = [TopicPartition(self.topic, *place) for place in stored.items()]
            with contextlib.suppress(KafkaException):
                self._consumer.commit(offsets=places, asynchronous=not wait)
                self._committed = stored

    def _note_commit(self, error: KafkaError | None, places: list[TopicPartition]) -> None:
        if error := error or next(filter(None, (place.error for place in places)), None):
            self._committed = {}
            if self._commit_lines.allows():
                words = self._words(error)
                log.warning("the group %s shows too much lag, since %s", self._group, words)

    def _words(self, error: KafkaError) -> str:
        return self.address.hide(error.str())


def _start_of(properties: Mapping[str, Any]) -> str:
    given = properties.get("auto.offset.reset", "earliest")
    if start := next((name for name, words in _STARTS.items() if given in words), None):
        return start
    raise UsageError("kafka: auto.offset.reset must be earliest or latest")
