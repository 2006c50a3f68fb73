"""The table `[paging]`, which decides what a person is told of."""

import math
import re
from typing import Annotated

from msgspec import Meta, Struct

from streamcov.config.durations import seconds_in

CRITICAL = 10.0


class PagingSettings(Struct, frozen=True):
    """Paging is on when any of these is set."""

    budget: Annotated[
        str | None,
        Meta(description="The false pages to allow for all streams together, as 2/7d."),
    ] = None
    min_severity: Annotated[float | None, Meta(description="No page below this severity.")] = None
    critical: Annotated[
        float | None,
        Meta(description="Always a page from this severity, whatever the budget. Default: 10."),
    ] = None
    page_after: Annotated[
        str | None,
        Meta(
            description="Page only for an incident that still alerts after this long, as 15m, or "
            "that is critical."
        ),
    ] = None
    group_wait: Annotated[
        str | None,
        Meta(
            description="Wait this long, as 2m, so that incidents that open together share a page. "
            "Default: with a budget, about two of the feed's steps; otherwise 0s."
        ),
    ] = None
    link: Annotated[
        str | None, Meta(description="A URL for each page, with {stream} and {id} filled in.")
    ] = None

    def __post_init__(self) -> None:
        for name in ("min_severity", "critical"):
            if (value := getattr(self, name)) is not None and not 1 <= value <= math.inf:
                raise ValueError(f"{name} must be 1 or more, since alerts start at 1; got {value}")
        if self.link is not None and not re.fullmatch(r"[A-Za-z][\w+.-]*:[!-~]+", self.link):
            raise ValueError("link must be a URL with no spaces, as https://HOST/d?name={stream}")
        if unknown := re.search(r"\{(?!stream\}|id\})\w+\}", self.link or ""):
            raise ValueError(f"link has {unknown[0]}, but only {{stream}} and {{id}} are filled in")
        _ = self.rate, self.page_after_seconds, self.wait_seconds

    @property
    def is_on(self) -> bool:
        return any(getattr(self, name) is not None for name in self.__struct_fields__)

    @property
    def clock_settings(self) -> list[str]:
        """The names of the settings that are set and need the records' time."""
        times = {
            "budget": self.rate,
            "page_after": self.page_after_seconds,
            "group_wait": self.wait_seconds,
        }
        return [name for name, value in times.items() if value]

    @property
    def rate(self) -> float | None:
        """The budget in pages a second."""
        if self.budget is None:
            return None
        pages, period = parts_of_budget(self.budget)
        return pages / seconds_in("a budget's period", period)

    @property
    def page_after_seconds(self) -> float:
        return _seconds("page_after", self.page_after) or 0.0

    @property
    def wait_seconds(self) -> float | None:
        return _seconds("group_wait", self.group_wait)

    @property
    def critical_severity(self) -> float:
        """The severity from which an incident is critical."""
        return max(self.critical or CRITICAL, self.min_severity or 1)


def parts_of_budget(budget: str) -> tuple[float, str]:
    """Return a budget's pages and its period.

    >>> parts_of_budget("2/7d"), parts_of_budget("0.5/d")
    ((2.0, '7d'), (0.5, '1d'))
    """
    match = re.fullmatch(r" *(\d{1,6}(?:\.\d{1,6})?) */ *([\d.]*) ?([smhd]) *", budget, re.ASCII)
    if not match or not float(match[1]):
        raise ValueError(
            f"budget must be pages over a duration in s, m, h or d, as 2/7d; got {budget!r}"
        )
    return float(match[1]), f"{match[2] or 1}{match[3]}"


def _seconds(name: str, duration: str | None) -> float | None:
    if duration is None:
        return None
    return 0.0 if re.fullmatch(r" *0+ ?[smhd]? *", duration) else seconds_in(name, duration)
