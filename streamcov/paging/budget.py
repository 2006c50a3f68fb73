"""The budget for false pages: a group is paged if its score is among the recent top k.

With a budget of r pages a second and a history of H seconds, k = ⌊rH⌋. If healthy groups are
exchangeable, one with n before it in the history is in the top k with probability at most
k/(n + 1). So false pages come at a rate under r, however many groups there are.
"""

import bisect
import math
from collections.abc import Iterable

from msgspec import Struct

from streamcov.records.zones import DAY

LEAST_SECONDS, LEAST_PAGES = 28 * DAY, 4  # that a history must cover
SPARE = 4  # times k: peaks that are kept below the top, for when some prove real or k is raised


def score(severities: Iterable[float]) -> float:
    """Return a group's score: 1 plus the root sum of squares of its severities' excesses over 1.

    One incident scores its severity, and a hundred of severity 2 score 11.
    """
    return 1 + math.hypot(*(severity - 1 for severity in severities))


class Peak(Struct, array_like=True):
    time: float  # at which its group was formed
    severity: float  # the group's score, or the severity that one of its members has since reached
    is_real: bool = False


class History(Struct):
    start: float = math.nan  # from which it is complete; NaN until the first verdict
    peaks: dict[int, Peak] = {}  # by the number of the group


class Budget:
    """With no `rate` the bar is 1, but the history is still kept in case a budget is set later."""

    def __init__(self, rate: float | None, history: History) -> None:
        self._rate, self._history = rate, history
        self._horizon = max(LEAST_SECONDS, LEAST_PAGES / rate) if rate else LEAST_SECONDS

    def bar(self, now: float, own_group: int = -1) -> float:
        """Return the score that a group must pass. It is infinite while the budget is young."""
        if not self._rate:
            return 1.0
        if not (k := self._rank(now)):
            return math.inf
        unmarked = sorted(
            peak.severity
            for group, peak in self._history.peaks.items()
            if now - self._horizon <= peak.time and not peak.is_real and group != own_group
        )
        return max(unmarked[-k], 1.0) if len(unmarked) >= k else 1.0

    def add(self, group: int, peak: Peak) -> None:
        """Enter a group, and drop those that are too old or that enough later ones have passed."""
        history, oldest = self._history, peak.time - self._horizon
        history.peaks[group], history.start = peak, max(history.start, oldest)
        most, later = SPARE * max(self._rank(math.inf), 8), list[float]()
        for number in sorted(history.peaks, reverse=True):
            each = history.peaks[number]
            if each.time < oldest or len(later) - bisect.bisect(later, each.severity) >= most:
                del history.peaks[number]
            elif not each.is_real:
                bisect.insort(later, each.severity)

    def worsen(self, group: int, peak: Peak) -> None:
        """Raise a group's severity, and enter it again if it had been dropped."""
        known = self._history.peaks.setdefault(group, peak)
        known.severity = max(known.severity, peak.severity)

    def mark(self, group: int, is_real: bool) -> None:
        if peak := self._history.peaks.get(group):
            peak.is_real = is_real

    def _rank(self, now: float) -> int:
        age = now - self._history.start if now < math.inf else self._horizon
        return int((self._rate or 0) * min(age, self._horizon) + 1e-9) if age > 0 else 0
