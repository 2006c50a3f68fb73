"""Fetches from the run's store what happened before the dashboard heard of it."""

import heapq

from streamcov.views.dashboard.fleet import Fleet
from streamcov.views.dashboard.remote import Remote

AT_ONCE, WORST = 10, 200  # open incidents whose openings are looked up: at a time, and in all


class Recall:
    def __init__(self, fleet: Fleet, remote: Remote) -> None:
        self._fleet, self._remote, self._asked = fleet, remote, set[str]()

    def catch_up(self) -> None:
        """Fetch the recent history if the fleet is behind, and then the worst incidents' starts."""
        fleet = self._fleet
        if not fleet.replay:
            return
        if fleet.is_behind:
            fleet.is_behind, self._asked = False, set()
            fleet.is_behind |= not self._fetch({})
            return
        with fleet.lock:
            known = (
                (i.severity or 1, i.id, s)
                for s, own in fleet.open.items()
                for i in own.values()
                if i.id
            )
            worst = [each for each in heapq.nlargest(WORST, known) if self._is_unknown(each[1])]
        for _, name, stream in worst[:AT_ONCE]:
            self.look_up(name, stream)

    def look_up(self, name: str, stream: str | None = None) -> None:
        """Fetch an id's messages once, and for a page those of its worst incident too."""
        is_wanted = self._fleet.replay and self._is_unknown(name)
        if is_wanted and self._fetch({"id": name, "stream": stream}):
            self._asked = {name, *self._asked} if len(self._asked) < 10 * WORST else {name}
        pages = self._fleet.history.pages
        if (page := pages.get(name)) and page.incidents and page.incidents[0] not in pages:
            self.look_up(page.incidents[0])

    def _is_unknown(self, name: str) -> bool:
        return name not in self._asked and name not in self._fleet.history.openings

    def _fetch(self, request: dict[str, str | None]) -> bool:
        reply = self._remote.ask(self._fleet.replay or "", {"history": True, **request})
        self._fleet.recall(reply)
        return bool(reply)
