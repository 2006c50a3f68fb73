"""Counts, times and lengths of time as a person reads them."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from streamcov.records.zones import DAY, HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def short(number: float | None, digits: int = 3) -> str:
    """Return a number to so many digits, and with no exponent unless it is huge or tiny.

    >>> short(1234.5), short(1.004), short(None)
    ('1,234', '1', '')
    """
    if number is None or number != number:
        return ""
    return f"{number:,.0f}" if 10 ** (digits - 1) <= abs(number) < 1e9 else f"{number:.{digits}g}"


def as_sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:]}."


def duration(seconds: float) -> str:
    """Return a length of time in the largest unit of which it has at least two.

    >>> duration(90), duration(25 * 3600), duration(1e6)
    ('90 s', '25 h', '11.6 days')
    """
    for unit, name in ((DAY, "days"), (HOUR, "h"), (60, "min")):
        if seconds >= 2 * unit:
            return f"{short(seconds / unit)} {name}"
    return f"{short(seconds)} s"


def moment(seconds: float, zone: str) -> str:
    """Return a time on the zone's clock, without the seconds or the time of day if zero."""
    local = (_EPOCH + timedelta(seconds=round(min(seconds, 2e11)))).astimezone(ZoneInfo(zone))
    return f"{local:%Y-%m-%d %H:%M:%S}".removesuffix(":00").removesuffix(" 00:00")


def incident_rate(summaries: Iterable[Mapping[str, Any]]) -> str | None:
    """Return how many incidents came in how long, over all streams; None if there are no dates."""
    if not (dated := [each for each in summaries if each.get("judged_from")]):
        return None
    span = max(each["judged_until"] for each in dated) - min(each["judged_from"] for each in dated)
    count = sum(each["incidents"] for each in dated)
    daily = f", or {short(count * DAY / span)} a day" if count and span >= DAY else ""
    return f"{some(count, 'incident')} in {duration(span)}{daily}" if span > 0 else None
