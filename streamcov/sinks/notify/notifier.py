"""One URL of `notify` as a sink. Notifications that would exceed its rate limit go as a digest."""

import contextlib
import hashlib
import logging
import re
import time
from collections.abc import Callable, Iterator, Sequence

import msgspec
from msgspec import Struct

from streamcov.config.settings import Settings
from streamcov.core.events import EncodedEvent
from streamcov.errors import UsageError
from streamcov.extras import needing
from streamcov.sinks.notify.alertmanager import Alertmanager
from streamcov.sinks.notify.alerts import Alert, OpenAlerts
from streamcov.sinks.notify.delivery import REFUSALS, Delivery, Refusal
from streamcov.sinks.notify.messages import Notification, notification_of
from streamcov.sinks.notify.receiver import Receiver
from streamcov.sinks.notify.webhook import Webhook
from streamcov.sinks.sink import Sink
from streamcov.text import printable
from streamcov.transport.http import HttpError
from streamcov.transport.secrets import Secrets, escaped

log = logging.getLogger(__name__)

INTERVAL = 10.0  # seconds between messages, once a receiver's burst is spent
OFFER_AGAIN = 60.0  # seconds
NAME = "notify "  # the start of its name in a store


class Memory(Struct):
    """What a store keeps of a notifier. Add fields with defaults."""

    alerts: dict[str, Alert] = {}
    refusals: dict[str, Refusal] = {}


class Notifier(Sink):
    def __init__(self, url: str, number: int, settings: Settings) -> None:
        self._secrets, self._is_paged = Secrets("notify"), settings.paging.is_on
        expanded = _expanded(url.strip(), self._secrets)
        scheme = re.match(r"[\w+-]*(?=://)|", expanded)[0].lower()  # type: ignore[index]
        # By the URL as it is written, so that a token may change without losing the place.
        self.name = NAME + hashlib.sha256(url.encode()).hexdigest()[:8]
        self._shown = f"notify {number} ({scheme or 'no scheme'})"
        try:
            self._receiver = _receiver_of(scheme, expanded, settings)
        except ValueError:
            raise UsageError(
                f"{self}: that URL cannot be used; give http(s)://HOST/PATH, "
                "alertmanager://HOST:PORT, or one of Apprise's, such as slack://… or mailto://…"
            ) from None
        self.kinds = ("page" if self._is_paged else "incident", "status")
        if self._receiver.keeps != "messages":  # an alert must be closed, however it was opened
            self.kinds = ("page", "incident", "status")
        self._alerts: dict[str, Alert] = {}
        self._delivery = Delivery(self._send, self._parts, self._tell_of_refusal)
        self._full_at = self._sent_at = 0.0  # the first is when a whole burst is allowed again
        self._refreshed_at = -float("inf")

    def __str__(self) -> str:
        return self._shown

    def pause(self) -> float:
        return (1 - self._allowed()) * INTERVAL

    def send(self, events: Sequence[EncodedEvent]) -> None:
        if self._receiver.keeps == "messages":
            found = (notification_of(event, self.series, self._is_paged) for event in events)
            return self._delivery.deliver([*filter(None, found)])
        alerts = self._open_alerts()  # a copy, since a failure brings the same events again
        bodies = (msgspec.json.decode(event.body) for event in events)
        self._delivery.deliver([change for body in bodies for change in alerts.follow(body)])
        self._alerts = alerts.alerts

    def refresh_in(self) -> float | None:
        every = self._receiver.repeats_every if self._alerts else None
        every = every or (OFFER_AGAIN if self._delivery.doubtful else None)
        return every and self._refreshed_at + every - time.monotonic()

    def refresh(self) -> None:
        """Offer again what may have been refused by mistake, and repeat any open alerts."""
        self._delivery.deliver([])
        firing = self._open_alerts().firing() if self._receiver.repeats_every else []
        for part in self._parts(firing):
            try:
                with self._masking():
                    self._receiver.send(part)
            except HttpError as error:
                if error.status not in REFUSALS:  # if so, it has still taken the valid ones
                    raise
        self._refreshed_at = time.monotonic()

    def saved(self) -> bytes:
        return msgspec.msgpack.encode(Memory(self._alerts, self._delivery.refusals))

    def restore(self, data: bytes) -> None:
        memory = msgspec.msgpack.decode(data, type=Memory)
        self._alerts, self._delivery.refusals = memory.alerts, memory.refusals

    def _open_alerts(self) -> OpenAlerts:
        by_member = self._receiver.keeps == "incidents"
        return OpenAlerts(self._alerts, self.series, self._is_paged, by_member)

    def _parts(self, notifications: list[Notification]) -> list[list[Notification]]:
        size, count = self._receiver.most, len(notifications)
        if self._receiver.keeps == "messages" and count > max(self._allowed(), 1):
            size = count
        return [notifications[start : start + size] for start in range(0, count, size)]

    def _send(self, notifications: Sequence[Notification]) -> None:
        if (wait := self._sent_at + self._receiver.spacing - time.monotonic()) > 0:
            time.sleep(wait)
        self._sent_at = time.monotonic()
        with self._masking():
            self._receiver.send(notifications)
        self.delivered += len(notifications)
        if self._receiver.keeps == "messages":
            self._full_at = max(self._full_at, time.monotonic()) + INTERVAL

    @contextlib.contextmanager
    def _masking(self) -> Iterator[None]:
        """Keep secrets and control codes out of a failure's words."""
        try:
            yield
        except Exception as error:
            words = printable(self._secrets.hide(error))[:300]
            if isinstance(error, HttpError):
                raise HttpError(error.status, words, error.retry_after) from None
            raise OSError(words) from None

    def _tell_of_refusal(self, refusal: Refusal) -> None:
        self.refused, self.refusal = self.refused + 1, refusal.words
        self._refreshed_at = max(self._refreshed_at, time.monotonic() - OFFER_AGAIN + 5)
        told = refusal.notification
        log.warning(
            "%s refused a notification, which is set aside: %s; it was %s: %s",
            *(self, refusal.words, told["id"], told["text"][:200]),
        )

    def _allowed(self) -> float:
        return self._receiver.burst - max(self._full_at - time.monotonic(), 0) / INTERVAL


def notifiers(settings: Settings) -> list[Notifier]:
    urls = dict.fromkeys(settings.publish.notify)
    return [Notifier(url, number, settings) for number, url in enumerate(urls, 1)]


def _receiver_of(scheme: str, url: str, settings: Settings) -> Receiver:
    is_http = scheme in ("http", "https")
    if scheme in ("alertmanager", "alertmanagers") or (is_http and url.endswith("/api/v2/alerts")):
        return Alertmanager(url, settings.source)
    if is_http:
        return Webhook(url)
    if not scheme:
        raise ValueError
    with needing("notify"):
        from streamcov.sinks.notify.on_call import Opsgenie, PagerDuty
        from streamcov.sinks.notify.services import Service
    kinds: dict[str, Callable[[str], Receiver]] = {"pagerduty": PagerDuty, "opsgenie": Opsgenie}
    return kinds.get(scheme, Service)(url)


def _expanded(url: str, secrets: Secrets) -> str:
    """Expand a URL's variables, which may be all of it, and hide any long part as a token."""
    parts = re.fullmatch(r"([\w+-]+://)(?:([^/?]*)(@))?([^?]*)(.*)", url, re.DOTALL)
    if parts:
        scheme, login, at, path, query = parts.groups("")
        login, path = secrets.expand(login, escaped), secrets.expand(path)
        url = scheme + login + at + path + secrets.expand(query, escaped)
    else:
        url = secrets.expand(url)
    secrets.keep_secret(url, *re.findall(r"[^/:@?&=]{5,}", url.partition("://")[2]))
    return url
