"""The way from a source to outcomes that a live run and a backtest share."""

import itertools
import logging
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from streamcov.io.quota import Quota
from streamcov.pipeline.batch import Batch
from streamcov.pipeline.design import rows_for_a_verdict
from streamcov.pipeline.errors import RunError
from streamcov.pipeline.events import Event
from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.router import Pipeline
from streamcov.views.terminal import explain_status

log = logging.getLogger(__name__)

LINES_A_MINUTE, MESSAGES_A_MINUTE = 50, 1000
MAX_WORK = 50_000_000  # rows × window in one step, so that a signal never waits long


def outcomes(batches: Iterable[Batch], pipeline: Pipeline, live: bool) -> Iterator[Outcome]:
    """The batches' outcomes, with what a user should know of them logged."""
    notices = _Notices()
    model, monitor = pipeline.settings.model, pipeline.settings.monitor
    height = len(pipeline.targets) if model.is_separate and pipeline.targets else 1
    step = 1 + MAX_WORK // (monitor.rows * height ** (2 if monitor.frozen else 3))
    readings = (
        pipeline.read(batch.part(start, start + step))
        for batch in batches
        for start in range(0, len(batch) or 1, step)
    )
    judged = map(pipeline.judge, readings)
    for outcome in itertools.chain.from_iterable(judged if live else _on_another_core(judged)):
        notices.take(outcome)
        yield outcome


def _on_another_core(works: Iterable[Iterator[Outcome]]) -> Iterator[list[Outcome]]:
    """Runs each in turn while the next is being read, so its outcome comes one batch late."""
    with ThreadPoolExecutor(1) as pool:
        running: deque[Future[list[Outcome]]] = deque()
        for work in works:
            running.append(pool.submit(list, work))
            if len(running) > 1:
                yield running.popleft().result()
        yield from map(Future.result, running)


def explain_if_unjudged(pipeline: Pipeline) -> None:
    """For a source that has ended."""
    summaries, settings = pipeline.summaries().values(), pipeline.settings
    skipped, advice = sum(s.skipped for s in summaries), "check the targets and the transform"
    if 0 < pipeline.rows == skipped:
        raise RunError(f"all {pipeline.rows} records were bad; {advice}")
    if 10 * skipped > pipeline.rows:
        log.warning("%d of %d records were bad; %s", skipped, pipeline.rows, advice)
    if not any(summary.judged for summary in summaries):
        log.warning(
            "nothing was judged: the first verdict needs %d good rows in a stream, and the most "
            "was %d; set a shorter window, min_window or season",
            rows_for_a_verdict(settings),
            max((summary.rows - summary.skipped for summary in summaries), default=0),
        )


class _Notices:
    """Logs any imbalance and each blind stream once, and tells of bad records up to a limit."""

    def __init__(self) -> None:
        self._told_blind: set[str] = set()
        self._told_imbalance = False
        self._lines, self._messages = Quota(LINES_A_MINUTE), Quota(MESSAGES_A_MINUTE)

    def take(self, outcome: Outcome) -> None:
        outcome.events = [e for e in outcome.events if e.kind != "status" or self._tell(e)]
        if not self._told_imbalance and (imbalance := outcome.imbalance()):
            self._told_imbalance = True
            log.warning("%s", imbalance)

    def _tell(self, event: Event) -> bool:
        """Returns whether the event is to be published."""
        state = event.details["state"]
        is_news = state == "blind" and event.stream not in self._told_blind
        if is_news:
            self._told_blind.add(event.stream)
        if is_news or state == "skipped":
            if self._lines.allows():
                log.warning(
                    "row %d (%s) %s", event.row, event.stream, explain_status(event.details)
                )
            elif self._lines.just_spent:
                log.warning("there is more of this; for a minute it is only counted")
        if state != "skipped" or self._messages.allows():
            return True
        event.details["remedy"] = "mend the feed; for a minute, more bad records are only counted"
        return self._messages.just_spent
