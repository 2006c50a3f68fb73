"""The connection to a broker: MQTT 5 if it has that, and else 3.1.1. paho's thread keeps it up."""

import hashlib
import logging
import re
import secrets
import sys
import threading
from typing import Any

from paho.mqtt.client import Client, ConnectFlags, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from streamcov.config.source import SourceSettings
from streamcov.errors import RunError, UsageError
from streamcov.sources.feeds.address import Address
from streamcov.sources.feeds.bounds import FIRST_TRY, MAX_DELAY, MIN_DELAY, WAITING
from streamcov.sources.feeds.tls import tls_context
from streamcov.transport.inbox import Inbox

log = logging.getLogger(__name__)

IN_FLIGHT = 16_000  # messages not yet acknowledged; fewer than the store keeps receipts of
FOR_GOOD, BRIEFLY = 0xFFFF_FFFF, 300  # seconds that a session outlives its connection
_FILTER = re.compile(r"((\+|[^/+#\0]*)/)*(#|\+|[^/+#\0]*)")
_PASSING = ("Server unavailable", "Server busy", "Quota exceeded", "Connection rate exceeded")
_REMEDIES = {
    "Client identifier not valid": "set client_id to one that the broker takes",
    "Bad user name or password": "check the user name and password",
    "Not authorized": "check the user name and password, or client_id and client_cert",
}


class Link:
    """A connection to an MQTT broker, subscribed to one topic filter.

    `session` names a session that must outlive the run, which may have `subscribed` already.
    The inbox gets each message with its connection's number, and None when a session is new.
    """

    def __init__(
        self, address: Address, source: SourceSettings, session: str | None, subscribed: bool
    ) -> None:
        self._address, self._is_lasting, self._is_subscribed = address, bool(session), subscribed
        self._topic = address.expand(address.rest.removeprefix("/"))
        if not self._topic or not _FILTER.fullmatch(self._topic):
            raise UsageError(f"{address} needs a topic filter, as in mqtt://HOST/sensors/#")
        self._tls = tls_context(source, address.scheme == "mqtts")
        # A broker keeps a session's subscriptions, so another topic must be another session.
        name = hashlib.sha256(f"{session or secrets.token_hex()} {self._topic}".encode())
        self._name = address.expand(source.client_id or f"streamcov{name.hexdigest()[:14]}")
        self._is_subscribed &= not source.client_id  # its topic may have changed
        self.inbox = Inbox[tuple[MQTTMessage | None, int]](WAITING)
        self._tried, self._swapping = threading.Event(), threading.Lock()
        self._connections = self._hang_ups = 0

    def start(self) -> None:
        self._connect(is_5=True)
        self._tried.wait(FIRST_TRY)

    def close(self) -> None:
        with self._swapping:
            self.inbox.closed.set()
        ending = None if self._is_lasting else _properties("DISCONNECT", SessionExpiryInterval=0)
        self._client.disconnect(properties=ending)
        self._client.loop_stop()

    def acknowledge(self, message: MQTTMessage, connection: int) -> bool:
        """Acknowledge a message, or return False if its connection is gone: it will be resent."""
        if is_current := connection == self._connections and self._client.is_connected():
            self._client.ack(message.mid, message.qos)
        return is_current

    def _connect(self, is_5: bool) -> None:
        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            client_id=self._name,
            clean_session=None if is_5 else not self._is_lasting,
            protocol=MQTTv5 if is_5 else MQTTv311,
            manual_ack=True,
        )
        client.reconnect_delay_set(MIN_DELAY, MAX_DELAY)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_disconnect = self._on_message, self._on_disconnect
        client.on_connect_fail = lambda *_: self._on_trouble(sys.exception())
        if self._address.login:
            client.username_pw_set(*self._address.login)
        if self._tls:
            client.tls_set_context(self._tls)
        options: dict[str, Any] = {}
        if is_5:
            expiry = FOR_GOOD if self._is_lasting else BRIEFLY
            wishes = _properties("CONNECT", ReceiveMaximum=IN_FLIGHT, SessionExpiryInterval=expiry)
            options = {"properties": wishes} | ({"clean_start": False} if self._is_lasting else {})
        client.connect_async(self._address.host.strip("[]"), self._address.port, **options)
        client.loop_start()

    def _try_the_other_version(self) -> None:
        old, self._hang_ups = self._client, 0
        with self._swapping:
            if not self.inbox.closed.is_set():
                old.on_disconnect = None
                self._connect(is_5=old.protocol != MQTTv5)
                old.loop_stop()

    def _on_connect(
        self, client: Client, _: Any, flags: ConnectFlags, reason: ReasonCode, granted: Any
    ) -> None:
        if reason == "Unsupported protocol version" and client.protocol == MQTTv5:
            self._try_the_other_version()
        elif not reason.is_failure:
            expiry = getattr(granted, "SessionExpiryInterval", FOR_GOOD)
            if self._is_lasting and expiry < FOR_GOOD and not self._connections:
                log.warning(
                    "%s keeps a session for only %d s, so messages are lost if the run is down for "
                    "longer",
                    *(self._address, expiry),
                )
            self._subscribe(client, flags.session_present)
        elif self._connections or reason in _PASSING:
            self._hang_ups = -1
            self._on_trouble(reason)
        else:
            remedy = _REMEDIES.get(str(reason), "see the broker's log")
            self._fail(f"refused the connection ({reason}); {remedy}")

    def _subscribe(self, client: Client, has_session: bool) -> None:
        """Subscribe without asking again for retained messages, which would crowd out live ones."""
        self._connections += 1
        if not has_session:
            self._is_subscribed = False
            self.inbox.put((None, self._connections))
        if client.protocol == MQTTv5:
            never = SubscribeOptions.RETAIN_DO_NOT_SEND
            client.subscribe(self._topic, options=SubscribeOptions(qos=1, retainHandling=never))
            return
        if self._connections == 1:
            log.warning(
                "%s has no MQTT 5, so 3.1.1 is used; a broker may then drop part of a burst "
                "without telling, so raise its limits on queued and in-flight messages",
                self._address,
            )
        if self._is_subscribed:
            self._announce()
        else:
            client.subscribe(self._topic, qos=1)

    def _on_subscribe(
        self, _: Any, __: Any, ___: Any, granted: list[ReasonCode], ____: Any
    ) -> None:
        if granted[0].is_failure:
            return self._fail(
                f"refused the subscription ({granted[0]}); check this user's right to the topic"
            )
        if not granted[0].value:
            log.warning("%s grants only QoS 0, so messages can be lost", self._address)
        self._is_subscribed = True
        self._announce()

    def _announce(self) -> None:
        log.info("receiving from %s", self._address)
        self._tried.set()

    def _on_message(self, _: Any, __: Any, message: MQTTMessage) -> None:
        if not self._tried.is_set():  # a backlog comes before the answer to the subscription
            self._tried.set()
        self.inbox.put((message, self._connections))

    def _on_disconnect(self, client: Client, _: Any, __: Any, why: ReasonCode, ___: Any) -> None:
        """Warn of a lost connection. After two hang-ups and no success, try the other version.

        A broker may hang up on a version that it lacks, but so does a proxy whose broker is down.
        """
        advice = ""
        if why == "Session taken over":
            advice = " to another client with the same client_id, or a copy of the store"
        elif self._tls and not self._connections:
            advice = ", perhaps for want of a client_cert"
        self._on_trouble(f"the connection was lost{advice}")
        self._hang_ups += 1
        if self._hang_ups == 2 and not self._connections:
            self._try_the_other_version()

    def _on_trouble(self, why: object) -> None:
        if not self.inbox.closed.is_set():
            log.warning("%s: %s; trying again", self._address, self._address.hide(why))
        self._tried.set()

    def _fail(self, what: str) -> None:
        self.inbox.put(RunError(f"{self._address} {what}"))
        self.inbox.closed.set()
        self._tried.set()


def _properties(packet: str, **values: int) -> Properties:
    properties = Properties(getattr(PacketTypes, packet))  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties
