"""An MQTT subscription at QoS 1, as batches. A message is acknowledged once it is stored."""

import contextlib
import functools
import logging
import zlib
from collections.abc import Iterator

from paho.mqtt.client import MQTTMessage

from streamcov.config.settings import Settings
from streamcov.records.messages import Parser
from streamcov.records.objects import Objects
from streamcov.sources.feeds.address import Address
from streamcov.sources.feeds.bounds import WAITING
from streamcov.sources.feeds.mqtt_link import Link
from streamcov.sources.feeds.receipts import Receipts
from streamcov.sources.feeds.repeats import NEW_SESSION, Repeats
from streamcov.sources.source import Source, Stored
from streamcov.state.change import Receipt

log = logging.getLogger(__name__)

_NO_SESSION = (
    "the broker no longer has the run's session, so any messages since the last are lost",
    "unless the topic has changed, turn on the broker's persistence and give the run a store",
)


@contextlib.contextmanager
def receiving(url: str, settings: Settings, stored: Stored) -> Iterator[Source]:
    parser = Parser.for_feed(settings, takes_numbers=True)
    address = Address(url, {"mqtt": 1883, "mqtts": 8883})
    link = Link(address, settings.source, stored.session, bool(stored.receipts))
    with contextlib.closing(link):
        link.start()
        receipts = Receipts()
        yield Source(_batches(link, parser, receipts, stored), settings, True, position=receipts)


def _batches(link: Link, parser: Parser, receipts: Receipts, stored: Stored) -> Iterator[Objects]:
    repeats, has_warned = Repeats(stored.receipts), False

    def acknowledge(message: MQTTMessage, connection: int, receipt: Receipt) -> None:
        if link.acknowledge(message, connection):
            repeats.note_acknowledged(receipt)

    while True:
        batch = parser.empty()
        for message, connection in link.inbox.take(WAITING):
            if message is None:
                if stored.receipts or connection > 1:
                    repeats.add(NEW_SESSION)
                    receipts.add(NEW_SESSION, 0)
                    receipts.lost.append(_NO_SESSION)
                continue
            start, topic = len(batch), _topic(message)
            receipt = message.mid, zlib.crc32(message.payload, zlib.crc32(topic.encode()))
            # A retained message is old. It is sent at each subscription, under MQTT 3.1.1.
            is_new = not (message.retain or (message.dup and repeats.knows(receipt)))
            if is_new:
                repeats.add(receipt)
                parser.add(batch, bytes(message.payload))
                for record in batch.records[start:]:
                    record.setdefault("topic", topic)
            if is_new and not (message.qos or has_warned):
                has_warned = True
                log.warning(
                    "%r is published at QoS 0, so the broker does not keep it while the run is "
                    "down or disconnected; publish at QoS 1",
                    topic,
                )
            answer = functools.partial(acknowledge, message, connection, receipt)
            receipts.add(receipt if is_new and message.qos else None, len(batch) - start, answer)
        yield batch


def _topic(message: MQTTMessage) -> str:
    try:
        return message.topic
    except UnicodeDecodeError:
        return ""
