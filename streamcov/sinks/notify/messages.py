"""Which events a person is told of, and in what words."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

import msgspec

from streamcov.core.events import PROTOCOL, EncodedEvent
from streamcov.core.keys import DEFAULT_STREAM
from streamcov.text import printable

Notification: TypeAlias = dict[str, Any]  # an event's body, with `id` and `text`

LISTED = 10  # sentences in a digest's text
CHAT, SHORT = 1900, 300  # the most bytes of a chat's text, and of a text that was refused
_HEADINGS = {
    "open": "incident opened",
    "escalated": "incident escalated",
    "closed": "incident closed",
    "silent": "stream silent",
    "resumed": "stream resumed",
    "deaf": "stream deaf",
    "hearing": "stream hearing again",
    "unmuted": "stream unmuted",
    "lost": "feed lost records",
}
# What a chat would take for a mention, a link or markup, and a harmless character like it.
_LOOKALIKES = str.maketrans(
    "@<>*`[]~|\\", "\uff20\u2039\u203a\u2217\u02cb\uff3b\uff3d\u223c\u00a6\uff3c"
)
_ONLY_IN_PLACES = (
    (r"(?<![^\W_])_|_(?![^\W_])", "\uff3f"),
    (r"&(?=#?\w+;)", "\uff06"),
    (r"(?<=:)//", "\u2044\u2044"),
    (r"^[#/!]", lambda found: chr(ord(found[0]) + 0xFEE0)),
)


def notification_of(event: EncodedEvent, series: str, is_paged: bool) -> Notification | None:
    body: Notification = msgspec.json.decode(event.body)
    is_left_to_a_page = is_paged and event.kind != "page" and not is_of_source(body)
    is_held = body.get("muted_until") or is_left_to_a_page
    if body["state"] not in _HEADINGS or (is_held and body["state"] != "lost"):
        return None
    if body["state"] == "unmuted" and not (body["in_trouble"] or body["recovered"]):
        return None
    if "id" in body:  # a notification's own id tells one that is sent again from a new one
        body[f"{body['kind']}_id"] = body["id"]
    return body | {"id": short_id(f"{series} {event.topic}{event.seq}"), "text": text_of(body)}


def is_of_source(body: dict[str, Any]) -> bool:
    """Return whether a status is of the source as a whole, which no page can tell of."""
    return bool(body.get("of_source"))


def text_of(body: dict[str, Any]) -> str:
    """Return an event's sentence for a chat. Only a link from the settings stays a link."""
    remedy = f"; {body['remedy']}" if body.get("state") in ("deaf", "lost") else ""
    sentence, link = body.get("text") or f"{body['reason']}{remedy}.", body.get("link") or ""
    is_named = body["kind"] == "page" or body["stream"] == DEFAULT_STREAM
    where = "" if is_named else f"{body['stream']}: "
    return f"{inert(where + sentence.removesuffix(f' {link}'))} {link}".rstrip()


def as_one(notifications: Sequence[Notification]) -> Notification:
    return digest_of(notifications) if len(notifications) > 1 else notifications[0]


def chat_text(notification: Notification) -> str:
    """Return the text with its id and time, short enough for any chat."""
    when = inert(f" at {notification['time']}") if notification.get("time") else ""
    name = f"event {notification['id']}"
    if page := notification.get("page_id"):
        name, when = f"page {page}", ""
    tail = f"\n({name}{cut(when, 100)})"
    return _cut_before_link(notification, CHAT - len(tail.encode())) + tail


def shortened(notification: Notification) -> Notification:
    """Return a notification with its text, any other long value and its lists cut short."""

    def short(value: Any) -> Any:
        if isinstance(value, list):
            return [short(item) for item in value[:3]]
        return cut(value, SHORT // 3) if isinstance(value, str) else value

    fields = {name: short(value) for name, value in notification.items() if name != "members"}
    whole = {"link": notification["link"]} if "link" in notification else {}
    return fields | whole | {"text": _cut_before_link(notification, SHORT)}


def cut(text: str, most: int) -> str:
    """Return the text in at most so many bytes."""
    data = text.encode()
    return text if len(data) <= most else data[: most - 3].decode(errors="ignore") + "..."


def _cut_before_link(notification: Notification, most: int) -> str:
    link = f" {notification['link']}" if notification.get("link") else ""
    link = link if 2 * len(link) < most else ""  # a long link must not crowd out the text
    return cut(notification["text"].removesuffix(link), most - len(link)) + link


def digest_of(notifications: Sequence[Notification]) -> Notification:
    counts = Counter(map(_title, notifications))
    summary = ", ".join(_counted(title, count) for title, count in counts.most_common())
    worst = sorted(notifications, key=lambda notification: not is_trouble(notification))[:LISTED]
    lines = [f"{summary}.", *(_cut_before_link(notification, SHORT) for notification in worst)]
    if len(notifications) > LISTED:
        lines.append(f"And {len(notifications) - LISTED:,} more.")
    ids = "".join(notification["id"] for notification in notifications)
    head = {"v": PROTOCOL, "kind": "digest", "id": short_id(ids)}
    return head | {"text": "\n".join(lines), "count": len(notifications), "events": notifications}


def heading(notification: Notification) -> str:
    """Return a notification's title. It holds no user text, so it is safe in a header."""
    if notification["kind"] == "digest":
        return f"streamcov: {notification['count']:,} events"
    return f"streamcov: {_title(notification)}"


def is_trouble(notification: Notification) -> bool:
    return any(
        each["state"] not in ("closed", "resumed", "hearing") and not each.get("recovered")
        for each in notification.get("events", [notification])
    )


def inert(text: str) -> str:
    text = printable(text.translate(_LOOKALIKES))
    for pattern, lookalike in _ONLY_IN_PLACES:
        text = re.sub(pattern, lookalike, text)
    return text


def _title(notification: Notification) -> str:
    title = _HEADINGS[notification["state"]]
    return title.replace("incident", "page") if notification["kind"] == "page" else title


def _counted(title: str, count: int) -> str:
    noun, rest = title.split(" ", 1)
    return f"{count:,} {noun}{'' if count == 1 else 's'} {rest}"


def short_id(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]
