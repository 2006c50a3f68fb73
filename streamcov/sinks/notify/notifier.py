"""One URL of `notify` as a sink. What would pass its rate goes as a digest."""

import hashlib
import re
import time
from collections.abc import Callable, Sequence

from streamcov.core.events import EncodedEvent, Kind
from streamcov.errors import UsageError
from streamcov.extras import needing
from streamcov.sinks.notify.messages import Notification, digest_of, notification_of
from streamcov.sinks.notify.webhook import Webhook, is_too_large
from streamcov.sinks.sink import Sink
from streamcov.transport.secrets import Secrets, escaped

BURST, INTERVAL = 20, 10.0  # so many messages at once, and then one in so many seconds


class Notifier(Sink):
    kinds: tuple[Kind, ...] = ("incident", "status")

    def __init__(self, url: str, number: int) -> None:
        self._secrets = Secrets("notify")
        expanded = _expanded(url.strip(), self._secrets)
        scheme = re.match(r"[\w+-]*(?=://)|", expanded)[0].lower()  # type: ignore[index]
        # By the URL as it is written, so that a token may change without losing the place.
        self.name = f"notify {hashlib.sha256(url.encode()).hexdigest()[:8]}"
        self._shown = f"notify {number} ({scheme or 'no scheme'})"
        self._deliver: Callable[[Notification], None]
        try:
            if scheme in ("http", "https"):
                self._deliver = Webhook(expanded)
            elif scheme:
                with needing("notify"):
                    from streamcov.sinks.notify.services import Service
                self._deliver = Service(expanded)
            else:
                raise ValueError
        except ValueError:
            raise UsageError(
                f"{self}: that URL cannot be used; give http(s)://HOST/PATH, or one of Apprise's, "
                "such as slack://… or mailto://…"
            ) from None
        self._full_at = 0.0  # when the whole burst will be allowed again
        self._sent: set[str] = set()  # of the events that it may be given again

    def __str__(self) -> str:
        return self._shown

    def pause(self) -> float:
        return (1 - self._allowed()) * INTERVAL

    def send(self, events: Sequence[EncodedEvent]) -> None:
        found = (notification_of(event, self.series) for event in events)
        notifications = [
            notification
            for notification in found
            if notification and notification["id"] not in self._sent
        ]
        is_storm = len(notifications) > max(self._allowed(), 1)
        for part in [notifications] if is_storm else ([each] for each in notifications):
            self._send_as_one(part)
        self._sent.clear()

    def _send_as_one(self, notifications: list[Notification]) -> None:
        """Send one notification, or a digest, in halves if it is too large for the receiver."""
        half = len(notifications) // 2
        try:
            self._deliver(digest_of(notifications) if half else notifications[0])
        except Exception as error:
            if not (half and is_too_large(error)):
                raise OSError(self._secrets.hide(error)[:300]) from None
            self._send_as_one(notifications[:half])
            self._send_as_one(notifications[half:])
        else:
            self._full_at = max(self._full_at, time.monotonic()) + INTERVAL
            self._sent.update(notification["id"] for notification in notifications)
            self.delivered += len(notifications)

    def _allowed(self) -> float:
        return BURST - max(self._full_at - time.monotonic(), 0) / INTERVAL


def notifiers(urls: Sequence[str]) -> list[Notifier]:
    return [Notifier(url, number) for number, url in enumerate(dict.fromkeys(urls), 1)]


def _expanded(url: str, secrets: Secrets) -> str:
    """Expand a URL's variables, which may be all of it, and hide any long part as a token."""
    parts = re.fullmatch(r"([\w+-]+://)(?:([^/?]*)(@))?([^?]*)(.*)", url, re.DOTALL)
    if parts:
        scheme, login, at, path, query = parts.groups("")
        pieces = (
            secrets.expand(login, escaped),
            at,
            secrets.expand(path),
            secrets.expand(query, escaped),
        )
        url = scheme + "".join(pieces)
    else:
        url = secrets.expand(url)
    secrets.keep_secret(url, *re.findall(r"[^/:@?&=]{5,}", url.partition("://")[2]))
    return url
