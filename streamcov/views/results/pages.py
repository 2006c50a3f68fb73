"""A backtest's pages, and the pages that other budgets would have given."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from streamcov.config.paging import parts_of_budget
from streamcov.config.rests import WEEK
from streamcov.config.settings import Settings
from streamcov.core.block import Integers
from streamcov.core.events import Event
from streamcov.paging.clock import Timeline
from streamcov.paging.pager import Pager
from streamcov.paging.paging import BlockSignals
from streamcov.paging.state import PagerState

FACTORS = 0.25, 0.5, 1, 2, 5  # times the budget that is set


class PageMessage(Struct, frozen=True):
    """A row of `Backtest.pages`. It is pickled, so a new field goes last."""

    time: str | float | None
    row: int | None
    id: str
    state: str
    reason: str
    streams: list[str]
    incidents: list[str]
    severity: float
    text: str
    link: str | None

    @classmethod
    def of(cls, event: Event) -> "PageMessage":
        return cls(event.time, event.row, *map(event.details.get, cls.__struct_fields__[2:]))  # type: ignore[arg-type]


class BudgetResult(Struct, frozen=True):
    """What one budget gives. The last three need `labels`."""

    budget: str
    pages: int
    pages_a_week: float
    critical: int  # pages that were critical; like the next two, they are outside the budget
    outages: int  # pages of silence or deafness
    escalations: int
    false_pages_a_week: float | None = None
    faults_paged: int | None = None
    faults_missed: int | None = None


class Trial:
    """A pager with another budget, and the pages that it has sent."""

    def __init__(self, settings: Settings, budget: str) -> None:
        other = replace(settings, paging=replace(settings.paging, budget=budget))
        self.budget, self.pager = budget, Pager(other, PagerState(), lambda _: False)
        self.incidents: dict[str, list[str]] = {}  # by page

    def note_pages(self) -> None:
        for _, event in self.pager.pages.outbox:
            self.incidents[event.details["id"]] = event.details["incidents"]
        self.pager.pages.outbox.clear()


class BudgetTrade:
    def __init__(self, settings: Settings) -> None:
        pages, period = parts_of_budget(settings.paging.budget or "")
        budgets = (f"{pages * factor:f}".rstrip("0").rstrip(".") for factor in FACTORS)
        self._trials = [Trial(settings, f"{each}/{period}") for each in budgets if each != "0"]
        self._timeline: Timeline | None = None
        self._open = defaultdict[str, set[str]](set)  # incidents, by stream
        self._met = defaultdict[tuple[str, int], set[str]](set)  # the same, by the fault they met

    def add(self, heard: BlockSignals, faults: Integers | None) -> None:
        """`faults` numbers each row's labelled fault within its stream."""
        self._timeline = heard.timeline
        for trial in self._trials:
            trial.pager.follow(*heard)
            trial.note_pages()
        if faults is None:
            return
        for signal in heard.signals:
            if signal.change == "alerts" and signal.kind == "incident":
                self._open[signal.stream].add(signal.id)
            elif signal.change == "ends":
                self._open[signal.stream].discard(signal.id)
            elif signal.change == "is labelled":
                self._met[signal.stream, faults.item(signal.at.place)] |= self._open[signal.stream]

    def results(self, faults: int | None) -> Iterator[BudgetResult]:
        """Yield a result for each budget, or none if no time has passed since the first verdict."""
        if (timeline := self._timeline) is None:
            return
        weeks = (timeline.times.item(-1) - timeline.judged_from) / WEEK
        for trial in self._trials if weeks > 0 else ():
            trial.pager.settle_before(float("inf"), timeline)
            trial.note_pages()
            counts, pages = defaultdict(int, trial.pager.state.counts), len(trial.incidents)
            outside = counts["silent"] + counts["deaf"], counts["worse"] + counts["wider"]
            scores = () if faults is None else self._scores(trial, faults, weeks)
            yield BudgetResult(
                trial.budget, pages, pages / weeks, counts["critical"], *outside, *scores
            )

    def _scores(self, trial: Trial, faults: int, weeks: float) -> tuple[Any, ...]:
        real, told = (set().union(*each.values()) for each in (self._met, trial.incidents))
        false = sum(bool(ids) and real.isdisjoint(ids) for ids in trial.incidents.values())
        paged = sum(not told.isdisjoint(ids) for ids in self._met.values())
        return false / weeks, paged, faults - paged
