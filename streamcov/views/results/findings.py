"""All that is gathered from a backtest beside its streams' summaries, and the words for it."""

import logging
from collections.abc import Iterable, Iterator
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from streamcov.config.settings import Settings
from streamcov.core.events import Event
from streamcov.incidents.state import OPENED
from streamcov.pipeline.forecast import Forecast, last_forecasts
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.pipeline.results import BatchResult
from streamcov.views.results import exceedances
from streamcov.views.results.doubts import YOUNG_BUDGET, Doubt, of_deafness
from streamcov.views.results.exceedances import CoverageTests, Exceedances
from streamcov.views.results.incidents import Incident, IncidentLog, IncidentMessage
from streamcov.views.results.mixing import Mixing
from streamcov.views.results.pages import BudgetResult, BudgetTrade, PageMessage
from streamcov.views.results.scoring import Fault, Score, Scoring

log = logging.getLogger(__name__)


class Findings(Struct, frozen=True):
    """What a backtest found. A pickled `Backtest` holds one, so add fields last, with defaults."""

    incidents: list[Incident] = []
    mixing: str | None = None
    score: Score | None = None
    tests: dict[str, CoverageTests] = {}
    pages: list[PageMessage] | None = None  # with paging
    budgets: list[BudgetResult] = []
    forecasts: dict[str, Forecast] = {}  # of each stream's next row
    doubts: list[Doubt] = []
    faults: list[Fault] = []  # the runs of rows that the user has labelled
    real: set[str] = set()  # the ids of the incidents that overlap a labelled fault

    @property
    def worst_incidents(self) -> list[Incident]:
        return sorted(self.incidents, key=lambda each: -(each.severity or 1))

    @property
    def opened_pages(self) -> list[PageMessage]:
        return [page for page in self.pages or () if page.state == "open"]

    def as_json(self) -> dict[str, Any]:
        parts = {"labels": self.score, "coverage_tests": self.tests, "budgets": self.budgets}
        forecasts = {"forecasts": self.forecasts} if self.forecasts else {}
        pages = {} if self.pages is None else {"pages": self.pages}
        return {name: part for name, part in parts.items() if part} | forecasts | pages

    def of_labels(self) -> Iterable[str]:
        return _of_score(self.score) if self.score else ()

    def of_coverage(self) -> Iterable[str]:
        return exceedances.sentences(self.tests)


class FindingsCollector:
    """A collector of findings from a backtest's batches. It keeps the first `most` incidents."""

    def __init__(self, settings: Settings, most: float) -> None:
        self._log, self._most, self._open = IncidentLog(), most, set[str]()
        self._mixing = Mixing(settings)
        self._scoring = Scoring(settings) if settings.source.labels else None
        self._exceedances = Exceedances(settings) if Exceedances.suit(settings) else None
        self._trade = BudgetTrade(settings) if settings.paging.budget else None
        self._pages: list[Event] = []

    def add(self, result: BatchResult) -> None:
        for part in (self._mixing, self._exceedances):
            if part:
                part.add(result)
        faults = self._scoring.add(result) if self._scoring else None
        if self._trade and result.signals:
            self._trade.add(result.signals, faults)
        self._pages += (event for event in result.events if event.kind == "page")
        for event in result.events_of(n for n in result.verdicts.notes if n.kind == "incident"):
            fields: dict[str, Any] = {"row": event.row, "time": event.time, **event.details}
            has_room = len(self._log.incidents) < self._most
            if has_room or fields["id"] in self._open:
                self._log.add(IncidentMessage(event.stream, **fields))
                self._open ^= {fields["id"]}
            elif not self._open:
                break

    def findings(self, pipeline: BatchPipeline, doubts: list[Doubt]) -> Findings:
        """Return the findings, after which the pipeline can judge no more.

        An open incident gets its worst severity so far, and any coefficient as it is now.
        """
        incidents, keys = self._log.incidents, pipeline.keys.all()
        for _, now in pipeline.open_incidents(keys, OPENED):
            if known := incidents.get(now["id"]):
                is_coefficient = now["check"] == "coefficient"
                names = ["severity", "observed", "text"] if is_coefficient else ["severity"]
                incidents[now["id"]] = replace(known, **{name: now[name] for name in names})
        if (doubt := self._mixing.doubt()) and self._mixing.suggests_a_key:
            log.warning("%s", doubt)
        score = self._scoring.score() if self._scoring else None
        tests = self._exceedances.tests() if self._exceedances else {}
        both = zip(keys.tolist(), pipeline.describe(keys), strict=True)
        doubts = [*of_deafness({pipeline.keys.names[key]: now for key, (_, now) in both}), *doubts]
        doubts += [YOUNG_BUDGET] if pipeline.paging and pipeline.paging.is_young else []
        findings = Findings([*incidents.values()], doubt, score, tests, doubts=doubts)
        if self._scoring:
            faults, real = self._scoring.marked(pipeline.keys.names, findings.incidents)
            findings = replace(findings, faults=faults, real=real)
        if tests:
            findings = replace(findings, forecasts=last_forecasts(pipeline, [*tests]))
        if not pipeline.paging:
            return findings
        pages = [*map(PageMessage.of, self._pages + pipeline.paging.flush())]
        budgets = self._trade.results(score.faults if score else None) if self._trade else ()
        return replace(findings, pages=pages, budgets=[*budgets])


def _of_score(score: Score) -> Iterator[str]:
    delays = [f"{score.delay_rows:,g} rows"] if score.delay_rows is not None else []
    delays += [f"{score.delay_seconds:,.6g} s"] if score.delay_seconds is not None else []
    delay = f", with a median delay of {' or '.join(delays)}" if delays else ""
    yield f"Labelled faults: {score.found:,} found and {score.missed:,} missed{delay}."
    daily, share = score.false_incidents_per_day, score.healthy_in_incident
    has_a_day = daily is not None and 0 < daily <= score.false_incidents
    rate = f", or {daily:.3g} a day" if has_a_day else ""
    healthy = "" if share is None else f"; {share:.1%} of the unlabelled rows were in an incident"
    yield f"False incidents: {score.false_incidents:,}{rate}{healthy}."
