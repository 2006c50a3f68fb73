"""Posts JSON to an http:// or https:// URL, in the form that a chat's own URL asks for."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from streamcov.sinks.notify.messages import Notification, as_one, chat_text
from streamcov.sinks.notify.receiver import Receiver
from streamcov.transport import http


def _for_discord(notification: Notification) -> dict[str, Any]:
    return notification | {"content": chat_text(notification), "allowed_mentions": {"parse": []}}


def _for_google_chat(notification: Notification) -> dict[str, Any]:
    return {"text": chat_text(notification)}  # it refuses any field that it does not know


def _for_teams(notification: Notification) -> dict[str, Any]:
    blocks = [{"type": "TextBlock", "text": chat_text(notification), "wrap": True}]
    card = {"type": "AdaptiveCard", "version": "1.2", "body": blocks}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return notification | {"type": "message", "attachments": [attachment]}


_CHATS: dict[str, Callable[[Notification], dict[str, Any]]] = {  # by the end of the URL's path
    r"/api/(v\d+/)?webhooks/\d+/[\w-]+": _for_discord,
    r"/v1/spaces/[\w-]+/messages": _for_google_chat,
    r"/triggers/manual/(paths/invoke|run)|/IncomingWebhook/.*": _for_teams,
}


class Webhook(Receiver):
    def __init__(self, url: str) -> None:
        self._url = http.checked_url(url)
        forms = (form for end, form in _CHATS.items() if re.search(f"({end})/?$", self._url.path))
        self._form = next(forms, None)
        if self._form or self._url.host == "hooks.slack.com":
            self.burst, self.spacing = 5, 1.0

    def send(self, notifications: Sequence[Notification]) -> None:
        notification = as_one(notifications)
        body = self._form(notification) if self._form else notification
        http.post(self._url, body, {"Idempotency-Key": notification["id"]})
