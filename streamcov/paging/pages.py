"""The open pages: their members, their limits, and the messages that they send."""

import hashlib

from streamcov.config.settings import Settings
from streamcov.core.events import Event
from streamcov.paging.clock import Moment
from streamcov.paging.messages import Change, Reason, page_event
from streamcov.paging.state import Page, PagerState, Past, Trouble, remember

MOST_ESCALATIONS = {"worse": 3, "wider": 5}  # of one page


class Pages:
    """Messages gather in `outbox`, each with the place of the row that brought it."""

    def __init__(self, settings: Settings, state: PagerState) -> None:
        self._settings, self._state = settings, state
        self.outbox: list[tuple[int, Event]] = []

    def open(self, members: list[Trouble], reason: Reason, at: Moment) -> None:
        worst = max(members, key=lambda member: member.severity)
        name = f"page {worst.group} {worst.id}".encode(errors="surrogatepass")
        page = Page(hashlib.blake2b(name, digest_size=8).hexdigest(), worst.stream, [])
        self._state.pages[page.id] = page
        self.add(page, members)
        self._send(page, "open", reason, at, members)
        self.close_if_over(page, at)

    def open_again(self, page: Page, reason: Reason, at: Moment) -> None:
        """Send a page that nobody got, with just its members that last. With none, drop it."""
        page.members, page.escalations = [m for m in page.members if not m.is_over], {}
        if page.members:
            page.stream = max(page.members, key=lambda member: member.severity).stream
            self._send(page, "open", reason, at, page.members)
        else:
            del self._state.pages[page.id]

    def add(self, page: Page, members: list[Trouble]) -> None:
        page.members += members
        for member in members:
            member.standing, member.page = "paged", page.id

    def escalate(self, page: Page, reason: Reason, at: Moment, news: list[Trouble]) -> None:
        page.escalations[reason] = page.escalations.get(reason, 0) + 1
        self._send(page, "escalated", reason, at, news)

    def may_escalate(self, page: Page, reason: Reason) -> bool:
        has_room = page.escalations.get(reason, 0) < MOST_ESCALATIONS[reason]
        return has_room and not page.is_acknowledged

    def just_before(self, members: list[Trouble], wait: float) -> Page | None:
        """Return the newest page of their kind that can widen, if these came within one wait."""
        first = min(member.arrived for member in members)
        for page in reversed(self._state.pages.values()) if wait else ():
            if page.members[0].kind == members[0].kind and self.may_escalate(page, "wider"):
                return page if first - max(m.arrived for m in page.members) <= wait else None
        return None

    def close_if_over(self, page: Page, at: Moment) -> None:
        """Close a page whose members are all over, unless it still has news to send."""
        has_news = any(group.page == page.id for group in self._state.waiting.values())
        if has_news or not all(member.is_over for member in reversed(page.members)):
            return
        del self._state.pages[page.id]
        groups = sorted({member.group for member in page.members})
        remember(self._state.past_pages, page.id, Past(page.stream, groups))
        has_recovered = all(member.has_recovered for member in page.members)
        self._send(page, "closed", "recovered" if has_recovered else "ended", at, page.members)

    def _send(
        self, page: Page, change: Change, reason: Reason, at: Moment, news: list[Trouble]
    ) -> None:
        """Send a page's message. `news` are the members that cause it."""
        for member in news if reason == "wider" else page.members:
            if not member.is_owed:
                member.last_sent = member.recent
        page.size_sent = len(page.members)
        self._state.counts[reason] = self._state.counts.get(reason, 0) + 1
        self.outbox.append((at.place, page_event(self._settings, page, change, reason, at, news)))
