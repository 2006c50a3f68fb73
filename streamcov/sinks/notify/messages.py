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
_HEADINGS = {
    "open": "incident opened",
    "closed": "incident closed",
    "silent": "stream silent",
    "resumed": "stream resumed",
    "deaf": "stream deaf",
    "hearing": "stream hearing again",
    "unmuted": "stream unmuted",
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


def notification_of(event: EncodedEvent, series: str) -> Notification | None:
    body: Notification = msgspec.json.decode(event.body)
    if body["state"] not in _HEADINGS or body.get("muted_until"):
        return None
    if body["state"] == "unmuted" and not (body["in_trouble"] or body["recovered"]):
        return None
    remedy = f"; {body['remedy']}" if body["state"] == "deaf" else ""
    sentence = body.get("text") or f"{body['reason']}{remedy}."
    where = "" if body["stream"] == DEFAULT_STREAM else f"{body['stream']}: "
    if "id" in body:  # a notification's own id tells one that is sent again from a new one
        body["incident_id"] = body["id"]
    return body | {"id": _id(f"{series} {event.topic}{event.seq}"), "text": inert(where + sentence)}


def digest_of(notifications: Sequence[Notification]) -> Notification:
    counts = Counter(notification["state"] for notification in notifications)
    summary = ", ".join(_counted(state, counts[state]) for state in _HEADINGS if counts[state])
    worst = sorted(notifications, key=lambda notification: not is_trouble(notification))[:LISTED]
    lines = [f"{summary}.", *(notification["text"][:300] for notification in worst)]
    lines += [f"And {len(notifications) - LISTED:,} more."] * (len(notifications) > LISTED)
    head = {"v": PROTOCOL, "kind": "digest", "id": _id("".join(n["id"] for n in notifications))}
    return head | {"text": "\n".join(lines), "count": len(notifications), "events": notifications}


def heading(notification: Notification) -> str:
    """Return a notification's title. It holds no user text, so it is safe in a header."""
    if notification["kind"] == "digest":
        return f"streamcov: {notification['count']:,} events"
    return f"streamcov: {_HEADINGS[notification['state']]}"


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


def _counted(state: str, count: int) -> str:
    noun, rest = _HEADINGS[state].split(" ", 1)
    return f"{count:,} {noun}{'s' * (count != 1)} {rest}"


def _id(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]
