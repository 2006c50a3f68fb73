"""Decides which troubles a person is told of, and when.

A trouble joins a group, which waits a little for others. The group is then paged if its worst
severity passes the budget's bar. A page escalates when a member gets several times worse, and
closes when all are over.
"""

import hashlib
import math
from collections.abc import Callable, Iterable

from streamcov.config.settings import Settings
from streamcov.core.events import Event
from streamcov.paging.budget import Budget, Peak
from streamcov.paging.clock import Moment, Timeline
from streamcov.paging.messages import Change, Reason, page_event
from streamcov.paging.signals import Signal
from streamcov.paging.state import Group, Page, PagerState, Past, Trouble
from streamcov.records.rests import after_running

ESCALATION_FACTOR = 3  # times the severity in the page's last message
MOST_ESCALATIONS = 3  # of one page
HUGE = 1e9  # a silence's severity, if nothing is critical
STEPS, SHORTEST_WAIT, LONGEST_WAIT = 2.2, 30.0, 660.0  # the default wait, in steps and in seconds
REMEMBERED = 300  # incidents, and as many pages, that can still be answered when they are over


class Pager:
    """Its messages gather in `outbox`, each with the place of the row that brought it."""

    def __init__(
        self, settings: Settings, state: PagerState, is_muted: Callable[[str], bool]
    ) -> None:
        self._settings, self._paging, self._is_muted = settings, settings.paging, is_muted
        self.state, self.budget = state, Budget(settings.paging.rate, state.history)
        self.outbox: list[tuple[int, Event]] = []
        self.has_changed = False  # its state, since the owner last cleared this

    def follow(self, timeline: Timeline, signals: Iterable[Signal]) -> None:
        """Take signals in order of time, and settle each group as its time comes."""
        if math.isnan(self.state.history.start) and not math.isnan(timeline.judged_from):
            self.state.history.start, self.has_changed = timeline.judged_from, True
        for signal in signals:
            self.has_changed = True
            self.settle_before(signal.at.time, timeline)
            if signal.change == "alerts":
                self._alert(signal)
            elif signal.change == "ends":
                self._end(signal)
            else:  # the user has labelled this row as a real fault
                for trouble in self.troubles_of([signal.stream]):
                    self.mark(trouble, is_real=True)
        self.settle_before(timeline.times.item(-1), timeline)

    def settle_before(self, time: float, timeline: Timeline) -> None:
        while waiting := self.state.waiting:
            name = min(waiting, key=lambda name: waiting[name].due)
            if waiting[name].due >= time:
                return
            self._settle(name, timeline.passing(waiting[name].due))

    def troubles_of(self, streams: Iterable[str]) -> list[Trouble]:
        wanted = set(streams)
        return [trouble for trouble in self.state.troubles.values() if trouble.stream in wanted]

    def mark(self, trouble: Trouble, is_real: bool) -> None:
        trouble.is_real = is_real
        self.budget.mark(trouble.group, is_real)

    def release(self, at: Moment) -> None:
        """Look again at the troubles that a mute may have held back."""
        self.has_changed = True
        for trouble in [*self.state.troubles.values()]:
            if trouble.standing == "held":
                self._arrive(trouble, at)
            elif trouble.is_owed:
                self._escalate_if_worse(trouble, at)

    def _alert(self, signal: Signal) -> None:
        at, critical = signal.at, self._paging.critical_severity
        severity = signal.severity if signal.kind == "incident" else min(critical, HUGE)
        new = Trouble(signal.id, signal.kind, signal.stream, at.time, at.date, 0.0, "")
        trouble = self.state.troubles.setdefault(signal.id, new)
        if is_worse := severity > trouble.severity:
            trouble.severity, trouble.text = severity, signal.text
        if trouble.standing == "new":
            has_lasted = at.time - trouble.since >= self._paging.page_after_seconds
            if has_lasted or severity >= critical or trouble.kind != "incident":
                self._arrive(trouble, at)
        elif is_worse and trouble.standing == "unpaged" and self._reason(trouble, at):
            self._arrive(trouble, at)
        elif is_worse and trouble.standing in ("unpaged", "paged"):
            self.budget.worsen(trouble.group, Peak(trouble.since, severity, trouble.is_real))
            self._escalate_if_worse(trouble, at)

    def _end(self, signal: Signal) -> None:
        if trouble := self.state.troubles.pop(signal.id, None):
            trouble.is_over, trouble.has_recovered = True, signal.has_recovered
            trouble.text = signal.text
            if trouble.kind == "incident":
                past = Past(trouble.stream, [trouble.group])
                _remember(self.state.past_incidents, trouble.id, past)
            if page := self.state.pages.get(trouble.page):
                self._close_if_over(page, signal.at)

    def _arrive(self, trouble: Trouble, at: Moment) -> None:
        if self._is_muted(trouble.stream):
            trouble.standing = "held"
        elif not trouble.is_acknowledged:
            trouble.standing = "waiting"
            self._wait(trouble.kind, trouble, at)

    def _escalate_if_worse(self, trouble: Trouble, at: Moment) -> None:
        if trouble.standing != "paged" or trouble.severity < ESCALATION_FACTOR * trouble.last_sent:
            return
        page = self.state.pages[trouble.page]
        trouble.is_owed = self._is_muted(trouble.stream)
        if trouble.is_owed or trouble.is_acknowledged or not self._reason(trouble, at):
            return
        if self._may_escalate(page):
            self._wait(page.id, trouble, at)
        elif trouble.rides_along:  # it was paged only beside a worse one, and is news now
            page.members.remove(trouble)
            trouble.page = ""
            self._close_if_over(page, at)
            self._arrive(trouble, at)

    def _wait(self, name: str, trouble: Trouble, at: Moment) -> None:
        wait = self._wait_at(at)
        group = self.state.waiting.setdefault(name, Group(at.time + wait, []))
        if not (trouble.page and trouble in group.members):
            group.members.append(trouble)
        if not (wait or group.was_paused):
            self._settle(name, at)

    def _wait_at(self, at: Moment) -> float:
        if self._paging.wait_seconds is not None:
            return self._paging.wait_seconds
        is_fleet = self._paging.rate and not self._settings.has_one_stream
        return min(max(STEPS * at.step, SHORTEST_WAIT), LONGEST_WAIT) if is_fleet else 0.0

    def _settle(self, name: str, at: Moment) -> None:
        """End a group's wait, unless a pause prolongs it. Its `name` is a kind, or a page's id."""
        group, self.has_changed = self.state.waiting[name], True
        if self._settings.model.pause and not math.isnan(at.date):
            pause = after_running(self._settings, at.date, 0) - at.date
            if pause > 1e-3:
                group.due, group.was_paused = at.time + pause, True
                return
        del self.state.waiting[name]
        members = [m for m in group.members if not (m.is_over and group.was_paused)]
        muted = [m for m in members if self._is_muted(m.stream)]
        members = [m for m in members if not (m.is_acknowledged or self._is_muted(m.stream))]
        if page := self.state.pages.get(name):
            for member in muted:
                member.is_owed = True
            if members and self._may_escalate(page):
                self._tell(page, "escalated", "worse", at, members)
            return self._close_if_over(page, at)
        for member in muted:
            member.standing = "held"
        if members:
            self._decide(members, at)

    def _decide(self, members: list[Trouble], at: Moment) -> None:
        """Enter a new group in the budget's history, and page it if it is worth that."""
        state, worst = self.state, max(members, key=lambda member: member.severity)
        state.groups += 1
        bar, reason = self.budget.bar(at.time, worst.group), self._reason(worst, at)
        if worst.kind == "incident":
            is_real = any(member.is_real for member in members)
            self.budget.add(state.groups, Peak(at.time, worst.severity, is_real))
        for member in members:
            member.standing, member.group = "unpaged", state.groups
            member.rides_along = member.severity <= min(bar, self._paging.critical_severity - 1e-9)
            if member.id in state.past_incidents:
                state.past_incidents[member.id].groups = [member.group]
        if not reason:
            return
        members = [m for m in members if m.severity >= (self._paging.min_severity or 0)]
        earlier = self._page_that_spreads(members, at)
        page = earlier or Page(_page_id(state.groups, worst), worst.stream, [])
        state.pages[page.id] = page
        page.members += members
        for member in members:
            member.standing, member.page = "paged", page.id
        self._tell(page, *(("escalated", "wider") if earlier else ("open", reason)), at, members)
        self._close_if_over(page, at)

    def _reason(self, trouble: Trouble, at: Moment) -> Reason | None:
        """Return why a trouble is worth a page by itself, or None if it is not."""
        if trouble.kind != "incident":
            return trouble.kind
        if trouble.severity >= self._paging.critical_severity:
            return "critical"
        if trouble.severity < (self._paging.min_severity or 0):
            return None
        if trouble.severity <= self.budget.bar(at.time, trouble.group):
            return None
        return "budget" if self._paging.rate else "incident"

    def _page_that_spreads(self, members: list[Trouble], at: Moment) -> Page | None:
        """Return the newest page of their kind that can escalate, if these began just after it."""
        first, wait = min(member.since for member in members), self._wait_at(at)
        for page in reversed(self.state.pages.values()) if wait else ():
            if page.members[0].kind == members[0].kind and self._may_escalate(page):
                is_near = abs(first - max(member.since for member in page.members)) <= wait
                return page if is_near else None
        return None

    def _may_escalate(self, page: Page) -> bool:
        return page.escalations < MOST_ESCALATIONS and not page.is_acknowledged

    def _close_if_over(self, page: Page, at: Moment) -> None:
        if page.id in self.state.waiting or not all(m.is_over for m in reversed(page.members)):
            return
        del self.state.pages[page.id]
        groups = sorted({member.group for member in page.members})
        _remember(self.state.past_pages, page.id, Past(page.stream, groups))
        has_recovered = all(member.has_recovered for member in page.members)
        self._tell(page, "closed", "recovered" if has_recovered else "ended", at, page.members)

    def _tell(
        self, page: Page, change: Change, reason: Reason, at: Moment, news: list[Trouble]
    ) -> None:
        """Send a page's message. `news` are the members that cause it."""
        page.escalations += change == "escalated"
        for member in page.members:
            member.last_sent = member.last_sent if member.is_owed else member.severity
        self.state.counts[reason] = self.state.counts.get(reason, 0) + 1
        self.outbox.append((at.place, page_event(self._settings, page, change, reason, at, news)))


def _page_id(group: int, worst: Trouble) -> str:
    name = f"page {group} {worst.id}".encode(errors="surrogatepass")
    return hashlib.blake2b(name, digest_size=8).hexdigest()


def _remember(past: dict[str, Past], name: str, entry: Past) -> None:
    past[name] = entry
    if len(past) > REMEMBERED:
        del past[next(iter(past))]
