"""All that the pager remembers. It is saved as it is, so add fields with defaults."""

from typing import Literal

from msgspec import Struct, field

from streamcov.paging.budget import History
from streamcov.paging.signals import Kind

# new: it has not lasted `page_after`. held: its stream is muted. waiting: it is in a group that is
# still gathering. unpaged: its group was not worth a page. paged: it is on a page.
Standing = Literal["new", "held", "waiting", "unpaged", "paged"]


class Trouble(Struct, omit_defaults=True):
    """An incident, a silence or a deafness, from its start until nothing more is told of it."""

    id: str
    kind: Kind
    stream: str
    since: float  # by paging's clock
    date: float  # the same, as the records give it
    severity: float
    text: str  # of its worst moment, or of its end
    standing: Standing = "new"
    group: int = -1  # its place in the budget's history
    page: str = ""
    last_sent: float = 0.0  # its severity in its page's last message
    rides_along: bool = False  # whether it is paged only for being in a group with a worse one
    is_owed: bool = False  # whether a mute has held back its escalation
    is_acknowledged: bool = False
    is_real: bool = False
    is_over: bool = False
    has_recovered: bool = False


class Group(Struct):
    """Troubles that wait to be told together."""

    due: float
    members: list[Trouble]
    was_paused: bool = False


class Page(Struct):
    id: str
    stream: str  # its worst as it opened, which names its topic
    members: list[Trouble]
    escalations: int = 0
    is_acknowledged: bool = False


class Past(Struct, array_like=True):
    """What an operator's answer needs of an incident or a page that is over."""

    stream: str
    groups: list[int]


class PagerState(Struct):
    troubles: dict[str, Trouble] = {}  # that are not over, by id
    waiting: dict[str, Group] = {}  # by the kind of trouble, or by the page to escalate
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
