"""All that is gathered from a backtest beside its streams' summaries, and the words for it."""

from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from streamcov.config.settings import Settings
from streamcov.pipeline.results import BatchResult
from streamcov.views.results.exceedances import CAVEAT, CoverageTests, Exceedances
from streamcov.views.results.incidents import Incident, IncidentList
from streamcov.views.results.mixing import Mixing
from streamcov.views.results.scoring import Score, Scoring

LEVEL = 0.05  # below which a p-value counts against a stream


class Findings(Struct, frozen=True):
    """A pickled `Backtest` holds one, so a new field goes last, with a default."""

    incidents: list[Incident] = []
    mixing: str | None = None
    score: Score | None = None
    tests: dict[str, CoverageTests] = {}

    def as_json(self) -> dict[str, Any]:
        return {
            name: its
            for name, its in (("labels", self.score), ("coverage_tests", self.tests))
            if its
        }

    def sentences(self) -> Iterator[str]:
        if score := self.score:
            yield from _of_score(score)
        if len(tests := [*self.tests.values()]) == 1:
            yield (
                f"Kupiec's test of the rate gives p = {tests[0].kupiec.p_value:.2g}, and "
                f"Christoffersen's of independence p = {tests[0].christoffersen.p_value:.2g}."
            )
        elif tests:
            yield (
                f"At the {LEVEL:.0%} level, {sum(t.kupiec.p_value < LEVEL for t in tests):,} of "
                f"{len(tests):,} streams fail Kupiec's test of the rate, and "
                f"{sum(t.christoffersen.p_value < LEVEL for t in tests):,} Christoffersen's of "
                "independence."
            )
        if tests:
            yield CAVEAT


class Gathering:
    def __init__(self, settings: Settings, incidents: float) -> None:
        self._incidents, self._mixing = IncidentList(incidents), Mixing(settings)
        self._scoring = Scoring(settings) if settings.source.labels else None
        self._exceedances = Exceedances(settings) if Exceedances.suit(settings) else None

    def add(self, result: BatchResult) -> None:
        for part in (self._incidents, self._mixing, self._scoring, self._exceedances):
            if part:
                part.add(result)

    def findings(self) -> Findings:
        score = self._scoring.score() if self._scoring else None
        tests = self._exceedances.tests() if self._exceedances else {}
        return Findings(self._incidents.found, self._mixing.doubt(), score, tests)


def _of_score(score: Score) -> Iterator[str]:
    delays = [f"{score.delay_rows:,g} rows"] if score.delay_rows is not None else []
    delays += [f"{score.delay_seconds:,.6g} s"] if score.delay_seconds is not None else []
    delay = f", with a median delay of {' or '.join(delays)}" * bool(delays)
    yield f"Labelled faults: {score.found:,} found and {score.missed:,} missed{delay}."
    daily, share = score.false_incidents_per_day, score.healthy_in_incident
    rate = "" if daily is None else f", or {daily:.3g} a day"
    healthy = "" if share is None else f"; {share:.1%} of the unlabelled rows were in an incident"
    yield f"False incidents: {score.false_incidents:,}{rate}{healthy}."
