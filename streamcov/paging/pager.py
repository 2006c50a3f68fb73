"""Decides which troubles a person is told of, and when.

A trouble joins a group, which waits a little for others. The group is then paged if its score
passes the budget's bar. News of an open page waits in a group too: that a member has got worse,
or that the outage has spread.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping

from streamcov.config.settings import Settings
from streamcov.paging.budget import Budget, Peak, score
from streamcov.paging.clock import Moment, Timeline
from streamcov.paging.messages import Reason
from streamcov.paging.pages import Pages
from streamcov.paging.signals import Signal
from streamcov.paging.state import Group, Page, PagerState, Past, Trouble, remember
from streamcov.records.rests import after_running

ESCALATION_FACTOR = 3  # times the severity in the page's last message
RELAPSE = 12  # steps with no alert, after which a paged incident's next alert is news again
HUGE = 1e9  # a silence's severity, if nothing is critical
# By default a group waits 2.2 times the usual time between rows, but from 30 s to 11 minutes.
STEPS, SHORTEST_WAIT, LONGEST_WAIT = 2.2, 30.0, 660.0


class Pager:
    def __init__(
        self, settings: Settings, state: PagerState, is_muted: Callable[[str], bool]
    ) -> None:
        self._settings, self._paging, self._is_muted = settings, settings.paging, is_muted
        self.state, self.pages, self._routes = state, Pages(settings, state), settings.routes
        self.budget = Budget(settings.paging.rate, state.history)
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

    def retell(self, untold: Mapping[str, Reason], gone: Collection[str], at: Moment) -> None:
        """Send the pages that opened during a warm-up on past data, less any ended troubles."""
        state, self.has_changed = self.state, True
        for trouble in self.troubles_of(gone):
            del state.troubles[trouble.id]
            trouble.ending = "its stream has ended"
        for name, group in [*state.waiting.items()]:
            group.members = [member for member in group.members if not member.is_over]
            if group.page in untold:
                del state.waiting[name]
        for name, reason in untold.items():
            self.pages.open_again(state.pages[name], reason, at)

    def _alert(self, signal: Signal) -> None:
        at, critical = signal.at, self._paging.critical_severity
        severity = signal.severity if signal.kind == "incident" else min(critical, HUGE)
        new = Trouble(signal.id, signal.kind, signal.stream, at.time, at.date, first=signal.reading)
        trouble = self.state.troubles.setdefault(signal.id, new)
        if signal.reading and trouble.first and signal.reading.undoes(trouble.first):
            return
        if trouble.standing == "paged" and 0 < RELAPSE * at.step < at.time - trouble.last_alert:
            trouble.recent = trouble.last_sent = 0.0
        trouble.last_alert, is_worse = at.time, trouble.note(severity, signal.text)
        if trouble.standing == "new":
            has_lasted = at.time - trouble.since >= self._paging.page_after_seconds
            if has_lasted or severity >= critical or trouble.kind != "incident":
                self._arrive(trouble, at)
        elif is_worse and trouble.standing == "unpaged" and self._reason(trouble, at):
            trouble.date = at.date
            self._arrive(trouble, at)
        elif is_worse and trouble.standing in ("unpaged", "paged"):
            self.budget.worsen(trouble.group, Peak(trouble.since, severity, trouble.is_real))
            self._escalate_if_worse(trouble, at)

    def _end(self, signal: Signal) -> None:
        if trouble := self.state.troubles.pop(signal.id, None):
            trouble.ending, trouble.has_recovered = signal.text, signal.has_recovered
            if trouble.kind == "incident":
                past = Past(trouble.stream, [trouble.group])
                remember(self.state.past_incidents, trouble.id, past)
            if page := self.state.pages.get(trouble.page):
                self.pages.close_if_over(page, signal.at)

    def _arrive(self, trouble: Trouble, at: Moment) -> None:
        if self._is_muted(trouble.stream):
            trouble.standing = "held"
        elif not trouble.is_acknowledged:
            trouble.standing, trouble.arrived = "waiting", at.time
            self._gather(trouble.kind, Group(at.time + self._wait(at), [trouble]), at)

    def _escalate_if_worse(self, trouble: Trouble, at: Moment) -> None:
        if trouble.standing != "paged" or trouble.recent < ESCALATION_FACTOR * trouble.last_sent:
            return
        page, trouble.is_owed = self.state.pages[trouble.page], self._is_muted(trouble.stream)
        if trouble.is_owed or trouble.is_acknowledged or not self._reason(trouble, at):
            return
        trouble.date = at.date
        if self.pages.may_escalate(page, "worse"):
            group = Group(at.time + self._wait(at), [trouble], page.id)
            self._gather(f"worse {page.id}", group, at)
        elif trouble.rides_along:  # it was paged only beside a worse one, and is news now
            page.members.remove(trouble)
            trouble.page = ""
            self.pages.close_if_over(page, at)
            self._arrive(trouble, at)

    def _gather(self, name: str, new: Group, at: Moment) -> None:
        """Add to the waiting group of this name, or start it."""
        if (group := self.state.waiting.setdefault(name, new)) is not new:
            known = {id(member) for member in group.members} if group.page else ()
            group.members += [member for member in new.members if id(member) not in known]
        if new.due <= at.time and not group.was_paused:
            self._settle(name, at)

    def _wait(self, at: Moment) -> float:
        if math.isnan(at.date) and not at.time:  # no time can be read, so no wait would end
            return 0.0
        if self._paging.wait_seconds is not None:
            return self._paging.wait_seconds
        is_fleet = self._paging.rate and not self._settings.has_one_stream
        return min(max(STEPS * at.step, SHORTEST_WAIT), LONGEST_WAIT) if is_fleet else 0.0

    def _settle(self, name: str, at: Moment) -> None:
        """End a group's wait, unless a pause prolongs it."""
        group, self.has_changed = self.state.waiting[name], True
        routes = {self._settings.route_of(member.stream) for member in group.members}
        if routes and all(self._routes[r].model.pause for r in routes) and not math.isnan(at.date):
            pause = min(after_running(self._routes[r], at.date, 0) for r in routes) - at.date
            if pause > 1e-3:
                group.due, group.was_paused = at.time + pause, True
                return
        del self.state.waiting[name]
        members = [m for m in group.members if not (m.is_over and group.was_paused)]
        for member in (m for m in members if self._is_muted(m.stream)):
            member.standing, member.is_owed = ("paged", True) if group.page else ("held", False)
        members = [m for m in members if not (m.is_acknowledged or self._is_muted(m.stream))]
        if page := self.state.pages.get(group.page):
            reason: Reason = "worse" if name.startswith("worse") else "wider"
            if members and not page.is_acknowledged:
                self.pages.escalate(page, reason, at, members)
            self.pages.close_if_over(page, at)
        elif members:
            self._decide(members, at)

    def _decide(self, members: list[Trouble], at: Moment) -> None:
        """Enter a new group in the budget's history, and page it if it is worth that."""
        state, worst = self.state, max(members, key=lambda member: member.recent)
        together = score(member.recent for member in members)
        bar, reason = self.budget.bar(at.time, worst.group), self._reason(worst, at, together)
        over_floor = [m for m in members if m.recent >= (self._paging.min_severity or 0)]
        earlier = self.pages.just_before(over_floor, self._wait(at)) if reason else None
        state.groups += 1
        group = earlier.members[0].group if earlier else state.groups  # one outage counts once
        if worst.kind == "incident":
            peak = Peak(at.time, together, any(member.is_real for member in members))
            (self.budget.worsen if earlier else self.budget.add)(group, peak)
            if peak.is_real:
                self.budget.mark(group, is_real=True)
        for member in members:
            member.standing, member.group = "unpaged", group
            is_slight = member.recent <= bar and member.recent < self._paging.critical_severity
            member.rides_along = is_slight and member is not worst
            if member.id in state.past_incidents:
                state.past_incidents[member.id].groups = [group]
        if earlier:
            self._widen(earlier, over_floor, at)
        elif reason:
            self.pages.open(over_floor, reason, at)

    def _widen(self, page: Page, members: list[Trouble], at: Moment) -> None:
        """Add to a page, and say so once it has doubled or has stopped growing."""
        self.pages.add(page, members)
        for member in members:
            member.last_sent = member.recent
        name, has_doubled = f"wider {page.id}", len(page.members) >= 2 * page.size_sent
        due = at.time + (0 if has_doubled else 2 * self._wait(at))
        if group := self.state.waiting.get(name):
            group.due = due
        self._gather(name, Group(due, members, page.id), at)

    def _reason(self, trouble: Trouble, at: Moment, together: float = 0) -> Reason | None:
        """Return why a trouble is worth a page, by itself or by its group's score, or else None."""
        if trouble.kind != "incident":
            return trouble.kind
        if trouble.recent >= self._paging.critical_severity:
            return "critical"
        if trouble.recent < (self._paging.min_severity or 0):
            return None
        if max(trouble.recent, together) <= self.budget.bar(at.time, trouble.group):
            return None
        return "budget" if self._paging.rate else "incident"
