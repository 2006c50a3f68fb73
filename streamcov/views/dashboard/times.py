"""The one time zone of the dashboard, and the records' times as seconds in it."""

import math
from collections.abc import Iterable
from zoneinfo import available_timezones

from streamcov.records.labels import Label
from streamcov.records.zones import as_dates
from streamcov.views.event_times import seconds_of
from streamcov.views.words import moment

KEPT = 50_000


class Times:
    """Reading times costs milliseconds a call, so `learn` many at once. The zone is the run's."""

    def __init__(self) -> None:
        self.zone, self._day_first, self._seconds = "UTC", False, dict[Label, float]()

    def set_zone(self, zone: object, day_first: object) -> None:
        if isinstance(zone, str) and zone != self.zone and zone in available_timezones():
            self.zone, self._seconds = zone, {}
        if day_first and not self._day_first:
            self._day_first, self._seconds = True, {}

    def learn(self, labels: Iterable[Label]) -> None:
        if len(self._seconds) > KEPT:
            self._seconds = {}
        if new := [*{*labels} - self._seconds.keys() - {None}]:
            seconds = as_dates(seconds_of(new, self.zone, self._day_first))
            self._seconds.update(zip(new, seconds.tolist(), strict=True))

    def seconds(self, label: Label, otherwise: float = math.nan) -> float:
        """Return a time since 1970, or NaN if it is no date. `otherwise` is for no label at all."""
        if label is None:
            return otherwise or math.nan
        if label not in self._seconds:
            self.learn([label])
        return self._seconds[label]

    def words(self, label: Label, otherwise: float = math.nan, row: int | None = None) -> str:
        if math.isfinite(seconds := self.seconds(label, otherwise)):
            return moment(seconds, self.zone)
        return str(label) if label is not None else "" if row is None else f"row {row:,}"
