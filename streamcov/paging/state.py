"""All that the pager remembers. It is saved as it is, so add fields with defaults."""

from typing import Literal

from msgspec import Struct, field

from streamcov.paging.budget import History
from streamcov.paging.signals import Kind, Reading

# new: it has not lasted `page_after`. held: its stream is muted. waiting: it is in a group that is
# still gathering. unpaged: its group was not worth a page. paged: it is on a page.
Standing = Literal["new", "held", "waiting", "unpaged", "paged"]

REMEMBERED = 300  # incidents, and as many pages, that can still be answered when they are over


class Trouble(Struct, omit_defaults=True):
    """An incident, a silence or a deafness, from its start until nothing more is told of it."""

    id: str
    kind: Kind
    stream: str
    since: float  # by paging's clock
    date: float  # as the records give it: of its start, or of its latest news
    severity: float = 0.0  # its worst, and the sentence for that
    text: str = ""
    recent: float = 0.0  # the same, since any relapse
    recent_text: str = ""
    ending: str = ""  # how it ended, in words
    has_recovered: bool = False
    last_alert: float = 0.0
    standing: Standing = "new"
    arrived: float = 0.0  # when it last joined a group
    group: int = -1  # its place in the budget's history
    page: str = ""
    last_sent: float = 0.0  # `recent`, as of its page's last message
    rides_along: bool = False  # whether it is paged only for being in a group with a worse one
    is_owed: bool = False  # whether a mute has held back its escalation
    is_acknowledged: bool = False
    is_real: bool = False
    first: Reading | None = None  # of an incident's first alert

    @property
    def is_over(self) -> bool:
        return bool(self.ending)

    def note(self, severity: float, text: str) -> bool:
        """Take an alert, and return whether it is the worst of the recent ones."""
        if severity > self.severity:
            self.severity, self.text = severity, text
        if is_worse := severity > self.recent:
            self.recent, self.recent_text = severity, text
        return is_worse


class Group(Struct):
    """Troubles that wait to be told together."""

    due: float
    members: list[Trouble]
    page: str = ""  # the open page that they are news of
    was_paused: bool = False


class Page(Struct):
    id: str
    stream: str  # its worst as it opened, which names its topic
    members: list[Trouble]
    escalations: dict[str, int] = {}  # by reason
    size_sent: int = 0  # its members as of its last message
    is_acknowledged: bool = False


class Past(Struct, array_like=True):
    """What an operator's answer needs of an incident or a page that is over."""

    stream: str
    groups: list[int]


class PagerState(Struct):
    troubles: dict[str, Trouble] = {}  # that are not over, by id
    waiting: dict[str, Group] = {}  # by the kind of trouble, or by an escalation and its page
    pages: dict[str, Page] = {}  # the open ones, oldest first
    history: History = field(default_factory=History)
    groups: int = 0
    past_incidents: dict[str, Past] = {}
    past_pages: dict[str, Past] = {}
    counts: dict[str, int] = {}  # of messages, by reason

    def __post_init__(self) -> None:
        """Make a trouble that was saved in several places one object again."""
        holders: list[Group | Page] = [*self.waiting.values(), *self.pages.values()]
        over = {(m.id, m.since): m for holder in holders for m in holder.members if m.is_over}
        for holder in holders:
            holder.members = [
                over[m.id, m.since] if m.is_over else self.troubles[m.id] for m in holder.members
            ]


def remember(past: dict[str, Past], name: str, entry: Past) -> None:
    past[name] = entry
    if len(past) > REMEMBERED:
        del past[next(iter(past))]
