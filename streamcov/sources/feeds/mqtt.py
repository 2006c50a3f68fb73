"""An MQTT subscription at QoS 1. paho's thread keeps it connected."""

import contextlib
import functools
import hashlib
import logging
import re
import secrets
import sys
import threading
import zlib
from collections.abc import Iterator
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from streamcov.config.settings import Settings
from streamcov.errors import RunError, UsageError
from streamcov.records.messages import Parser
from streamcov.records.objects import Objects
from streamcov.sources.feeds.address import Address
from streamcov.sources.feeds.bounds import FIRST_TRY, MAX_DELAY, MIN_DELAY, WAITING
from streamcov.state.receipts import Receipts
from streamcov.transport.inbox import Inbox

log = logging.getLogger(__name__)

_FILTER = re.compile(r"((\+|[^/+#\0]*)/)*(#|\+|[^/+#\0]*)")
_NUMBER = re.compile(rb'\s*"?([-+]?[0-9.][-+0-9.,eE]{0,50})"?[\s\0]*')


@contextlib.contextmanager
def receiving(
    url: str, settings: Settings, receipts: Receipts | None
) -> Iterator[Iterator[Objects]]:
    """With no receipts, a message is acknowledged as it arrives."""
    parser = Parser.for_feed(settings)
    subscription = _Subscription(Address(url, {"mqtt": 1883, "mqtts": 8883}), receipts)
    with contextlib.closing(subscription):
        subscription.start()
        yield subscription.batches(parser)


class _Subscription:
    def __init__(self, address: Address, receipts: Receipts | None) -> None:
        self._address, self._receipts = address, receipts
        self._topic = address.expand(address.rest.removeprefix("/"))
        if not self._topic or not _FILTER.fullmatch(self._topic):
            raise UsageError(f"{address} needs a topic filter, as in mqtt://HOST/sensors/#")
        self._inbox = Inbox[tuple[MQTTMessage, int]](WAITING)
        self._tried, self._connections = threading.Event(), 0
        # A broker keeps a session's subscriptions, so another topic must be another session.
        session = receipts and receipts.session
        name = hashlib.sha256(f"{session or secrets.token_hex()} {self._topic}".encode())
        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            client_id=f"streamcov{name.hexdigest()[:14]}",
            clean_session=not session,
            manual_ack=receipts is not None,
        )
        client.reconnect_delay_set(MIN_DELAY, MAX_DELAY)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message = lambda _, __, message: self._inbox.put((message, self._connections))
        client.on_connect_fail = lambda *_: self._on_trouble(sys.exception())
        client.on_disconnect = lambda *_: self._on_trouble("the connection was lost")
        if address.login:
            client.username_pw_set(*address.login)
        if address.scheme == "mqtts":
            client.tls_set()

    def start(self) -> None:
        self._client.connect_async(self._address.host.strip("[]"), self._address.port)
        self._client.loop_start()
        self._tried.wait(FIRST_TRY)

    def close(self) -> None:
        self._inbox.closed.set()
        self._client.disconnect()
        self._client.loop_stop()

    def batches(self, parser: Parser) -> Iterator[Objects]:
        while True:
            batch = parser.empty()
            for message, connection in self._inbox.take(WAITING):
                start = len(batch)
                checksum = zlib.crc32(message.payload, zlib.crc32(_topic(message).encode()))
                mark = message.mid, checksum
                is_repeat = message.dup and self._receipts and self._receipts.knows(mark)
                if not (
                    is_repeat or message.retain
                ):  # a retained one is old, and comes at each start
                    _add(parser, batch, message)
                if self._receipts:
                    acknowledge = functools.partial(self._acknowledge, message, connection)
                    self._receipts.add(mark, len(batch) - start, acknowledge)
            yield batch

    def _acknowledge(self, message: MQTTMessage, connection: int) -> None:
        """On a later connection the broker has sent it again, and that copy is answered."""
        if connection == self._connections:
            self._client.ack(message.mid, message.qos)

    def _on_connect(self, client: Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if not reason.is_failure:
            self._connections += 1
            client.subscribe(self._topic, qos=1)
        elif self._connections or reason == "Server unavailable":
            self._on_trouble(reason)
        else:
            self._fail(f"refused the connection ({reason}); check the user name and password")

    def _on_subscribe(
        self, _: Any, __: Any, ___: Any, granted: list[ReasonCode], ____: Any
    ) -> None:
        if granted[0].is_failure:
            return self._fail("refused the subscription; check this user's right to the topic")
        if not granted[0].value:
            log.warning("%s grants only QoS 0, so messages can be lost", self._address)
        log.info("receiving from %s", self._address)
        self._tried.set()

    def _on_trouble(self, why: object) -> None:
        if not self._inbox.closed.is_set():
            log.warning("%s: %s; trying again", self._address, self._address.hide(why))
        self._tried.set()

    def _fail(self, what: str) -> None:
        self._inbox.put(RunError(f"{self._address} {what}"))
        self._inbox.closed.set()
        self._tried.set()


def _add(parser: Parser, batch: Objects, message: MQTTMessage) -> None:
    """Sensors often send a bare number, and tell who they are by their topic."""
    start, number = len(batch), _NUMBER.fullmatch(message.payload)
    parser.add(batch, b'{"value": "%s"}' % number[1] if number else bytes(message.payload))
    for record in batch.records[start:]:
        record.setdefault("topic", _topic(message))


def _topic(message: MQTTMessage) -> str:
    try:
        return message.topic
    except UnicodeDecodeError:
        return ""
