"""A page as its message gives it, with a few sentences for a person."""

import re
from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import Literal
from urllib.parse import quote
from zoneinfo import ZoneInfo

from streamcov.config.settings import Settings
from streamcov.core.events import Event
from streamcov.core.keys import DEFAULT_STREAM
from streamcov.paging.clock import Moment
from streamcov.paging.state import Page, Trouble

Change = Literal["open", "escalated", "closed"]
Reason = Literal[
    "budget", "incident", "critical", "silent", "deaf", "worse", "wider", "recovered", "ended"
]

NAMED = 3  # streams that a message names
MOST_SHARE = 0.8  # of the names must have a word or a number, for it to be in their pattern
SLIGHT = 4  # a stream with under a quarter of the worst severity may be only mentioned
_TROUBLES = {"incident": "have incidents", "silent": "are silent", "deaf": "cannot alert"}
_PARTS = re.compile(r"([^\W\d_]+|\d+)")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def page_event(
    settings: Settings, page: Page, change: Change, reason: Reason, at: Moment, news: list[Trouble]
) -> Event:
    members = sorted(page.members, key=lambda member: -member.severity)
    streams, severity = [*dict.fromkeys(m.stream for m in members)], members[0].severity
    link = settings.paging.link
    link = link and link.replace("{id}", page.id).replace("{stream}", quote(page.stream, safe=""))
    date = at.date if change == "closed" else min(m.date for m in news)
    head = f"{_date(date, at, settings.source.timezone)}, severity {_number(severity)}"
    lead = max(news, key=lambda m: (change == "closed" and not m.has_recovered, _size(m, change)))
    where = "" if lead.stream == DEFAULT_STREAM else f"{lead.stream}: "
    news_is = "again" if reason == "worse" and lead.recent < lead.severity else reason
    tails = {"open": ".", "escalated": f", and {news_is}.", "closed": ", over."}
    sentences = [head + tails[change]]
    slight = {m.stream for m in members if m.rides_along and SLIGHT * m.severity < severity}
    slight -= {m.stream for m in members if SLIGHT * m.severity >= severity}
    slight = slight if len(slight) <= NAMED and change != "closed" else set()
    if len(main := [name for name in streams if name not in slight]) > 1:
        sentences.append(_of_all(members, main) if change != "closed" else _of_end(members))
    sentences.append(where + _sentence(lead, change))
    if slight:
        sentences.append(f"Slight incidents opened with it: {', '.join(sorted(slight))}.")
    details = {
        "id": page.id,
        "state": change,
        "reason": reason,
        "streams": streams,
        "incidents": [m.id for m in members if m.kind == "incident"],
        "severity": severity,
        "text": " ".join(filter(None, (*sentences, link))),
        "link": link,
        "members": [
            {"id": m.id, "kind": m.kind, "stream": m.stream, "severity": m.severity}
            | {"text": _sentence(m, "closed"), "is_over": m.is_over}
            for m in members
        ],
    }
    return Event("page", page.stream, at.row, details, at.label)


def shared_pattern(names: list[str]) -> tuple[str, int] | None:
    """Return a glob of the words and numbers that most names have, and how many have them all.

    >>> shared_pattern(["eu-west/db1", "eu-west/db2", "eu-west/web7"])
    ('eu-west/*', 3)
    """
    parts = [set(_PARTS.findall(name)) for name in names]
    counts = Counter(part for own in parts for part in own)
    shared = {part for part, count in counts.items() if count >= MOST_SHARE * len(names)}
    alike = [name for name, own in zip(names, parts, strict=True) if own >= shared]
    if not shared or 2 * len(alike) <= len(names):
        return None
    pattern = _PARTS.sub(lambda part: part[0] if part[0] in shared else "*", alike[0])
    return re.sub(r"\*(?:[\W_]*\*)+", "*", pattern), len(alike)


def _size(trouble: Trouble, change: Change) -> float:
    return trouble.recent if change == "escalated" else trouble.severity


def _sentence(trouble: Trouble, change: Change) -> str:
    text = trouble.recent_text if change == "escalated" else trouble.text
    return f"{text.removesuffix('.')}; {trouble.ending}." if trouble.is_over else text


def _of_all(members: list[Trouble], streams: list[str]) -> str:
    text, kind = f"{len(streams):,} streams {_TROUBLES[members[0].kind]}", members[0].kind
    if shared := shared_pattern(streams):
        pattern, count = shared
        text += f", {'all' if count == len(streams) else f'{count:,} of them'} named like {pattern}"
    if kind != "incident":
        return f"{text}: {', '.join(streams[:NAMED])}{' and more' if len(streams) > NAMED else ''}."
    worst = {m.stream: m.severity for m in reversed(members)}
    listed = ", ".join(f"{name} ({_number(worst[name])})" for name in streams[:NAMED])
    return f"{text}. The worst are {listed}."


def _of_end(members: list[Trouble]) -> str:
    streams = {m.stream for m in members}
    if not (lost := {m.stream for m in members if not m.has_recovered}):
        return f"All {len(streams):,} streams have recovered."
    return f"Of its {len(streams):,} streams, {len(lost):,} may not have recovered."


def _date(date: float, at: Moment, zone: str) -> str:
    """Return a date in words. A number that is too small to be one is given as it is."""
    if not 1e8 < abs(date) < 6e10:
        return f"Row {at.row}" if at.label is None else f"Time {at.label}"
    moment = (_EPOCH + timedelta(seconds=round(date))).astimezone(ZoneInfo(zone))
    return moment.strftime("%Y-%m-%d %H:%M:%S %Z" if moment.second else "%Y-%m-%d %H:%M %Z")


def _number(severity: float) -> str:
    return f"{severity:,.0f}" if 100 <= severity < 1e9 else f"{severity:.3g}"
