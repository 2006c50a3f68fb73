"""The text of `when` and `pause`, which say when a stream is idle."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

DAY, WEEK = 86_400, 7 * 86_400
_DAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_COMPARISON = re.compile(r"(.+?) *(>=|<=|==|!=|>|<|=) *(.*)", re.DOTALL)
_HOURS = re.compile(r"(?:(.*?) +)?(\d\d?):([0-5]\d) *[-–] *(\d\d?):([0-5]\d)", re.ASCII)

Span = tuple[float, float]  # its start and its end, in seconds


class Condition(NamedTuple):
    column: str
    operator: str | None = None  # with none, the column itself is true or false
    operand: float | str = 0.0


class Pauses(NamedTuple):
    weekly: list[Span]  # from a Monday's midnight; one may end in the next week
    dated: list[Span]  # on the wall clock, from 1970


def condition_of(text: str) -> Condition:
    """Parse `when`.

    >>> condition_of("current > 5")
    Condition(column='current', operator='>', operand=5.0)
    """
    match = _COMPARISON.fullmatch(text.strip())
    if not match and text.strip():
        return Condition(text.strip())
    column, operator, operand = match.groups() if match else ("", "", "")
    operator = "==" if operator == "=" else operator
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", operand, re.ASCII):
        return Condition(column, operator, float(operand))
    if operator not in ("==", "!=") or not operand or re.search("[<>=]", operand):
        raise ValueError(
            f"when must be a column, or one comparison as current>5 or mode==auto; got {text!r}"
        )
    return Condition(column, operator, operand.strip("'\"").casefold())


def pauses_of(texts: Iterable[str]) -> Pauses:
    """Parse `pause`. A comma parts two spans after a digit, and otherwise two days.

    >>> pauses_of(["Mon,Wed 23:00-01:00"]).weekly
    [(82800, 90000), (255600, 262800)]
    """
    pauses = Pauses([], [])
    for text in (part.strip() for each in texts for part in re.split(r"(?<=\d) *,", each)):
        try:
            days, start, end = _days_and_hours(text)
            if ".." in days or days[:1].isdigit():
                pauses.dated.extend(_dated(days, start, end))
            else:
                pauses.weekly.extend((DAY * d + start, DAY * d + end) for d in _weekdays(days))
        except ValueError:
            raise ValueError(
                "pause must be spans of local time, as 'Sun 02:00-03:00', 'Mon-Fri 22:00-06:00' "
                f"or 2026-12-24..2026-12-26; got {text!r}"
            ) from None
    return pauses


def _days_and_hours(text: str) -> tuple[str, int, int]:
    """Return the days' text, and a start and an end from each day's midnight."""
    if not (match := _HOURS.fullmatch(text)):
        return text, 0, DAY
    start, end = (3600 * int(match[at]) + 60 * int(match[at + 1]) for at in (2, 4))
    if start >= DAY or end > DAY or start == end:
        raise ValueError(text)
    return match[1] or "Mon-Sun", start, end + DAY * (end < start)


def _weekdays(text: str) -> Iterator[int]:
    for part in text.split(","):
        first, *others = map(_weekday, re.split(r"[-–]", part, maxsplit=1))
        count = (others[0] - first) % 7 + 1 if others else 1
        yield from (day % 7 for day in range(first, first + count))


def _weekday(name: str) -> int:
    name = name.strip().casefold()
    (day,) = (day for day, whole in enumerate(_DAYS) if len(name) > 2 and whole.startswith(name))
    return day


def _dated(text: str, start: int, end: int) -> list[Span]:
    """Return the spans of a range of dates, whose last is included, or of a range of times."""
    ends = [part.strip() for part in text.split("..", 1)]
    first, last = (datetime.fromisoformat(part) for part in (ends[0], ends[-1]))
    if first.tzinfo or last.tzinfo or last < first:
        raise ValueError(text)
    low, high = ((moment - datetime(1970, 1, 1)).total_seconds() for moment in (first, last))
    if (start, end) != (0, DAY):
        return [(day + start, day + end) for day in range(int(low), int(high) + 1, DAY)]
    if (high := high + DAY * (":" not in ends[-1])) == low:
        raise ValueError(text)
    return [(low, high)]
