"""What an operator's `ack`, `real` and `dismiss` do to pages and to the budget."""

from typing import Literal

from streamcov.paging.pager import Pager

Answer = Literal["ack", "real", "dismiss"]


def stream_of(pager: Pager, name: str) -> str | None:
    """Return the stream of the page or the incident with this id, or None if there is none."""
    state = pager.state
    known = (state.pages, state.troubles, state.past_pages, state.past_incidents)
    return next((each[name].stream for each in known if name in each), None)


def answer(pager: Pager, action: Answer, streams: list[str], name: str | None = None) -> None:
    """Answer the page or incident with the id `name`, or else all the trouble of some streams.

    `ack` stops its escalation. `real` takes it out of the budget's history, and `dismiss` counts it
    there as false. For a stream with no trouble now, those apply to its last incident.
    """
    state, pager.has_changed = pager.state, True
    if name is None:
        troubles = pager.troubles_of(streams)
        pages = [state.pages[t.page] for t in troubles if t.page and not t.rides_along]
        quiet = {*streams} - {trouble.stream for trouble in troubles}
        past = [*{p.stream: p for p in state.past_incidents.values() if p.stream in quiet}.values()]
    else:
        troubles = [state.troubles[name]] if name in state.troubles else []
        pages = [state.pages[name]] if name in state.pages else []
        past = [each[name] for each in (state.past_pages, state.past_incidents) if name in each]
    if action == "ack":
        for each in (*troubles, *(pages if name else ())):
            each.is_acknowledged = True
    else:
        for trouble in (*troubles, *(member for page in pages for member in page.members)):
            pager.mark(trouble, action == "real")
        for group in (group for each in past for group in each.groups):
            pager.budget.mark(group, action == "real")
