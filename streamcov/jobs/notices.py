"""What a user should know of a run or a backtest, logged without flooding the terminal."""

import logging
from collections.abc import Iterable

from streamcov.errors import RunError
from streamcov.pipeline.design import rows_for_a_verdict
from streamcov.pipeline.events import Event
from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.pipeline import Pipeline
from streamcov.rate_limiter import RateLimiter
from streamcov.views.terminal import explain_status

log = logging.getLogger(__name__)

LINES_A_MINUTE, MESSAGES_A_MINUTE = 50, 1000
BLIND_STREAMS_NAMED = 5  # the cause is mostly a setting, and so the same for all


class Notices:
    def __init__(self) -> None:
        self._blind: set[str] = set()
        self._told_imbalance = False
        self._lines, self._messages = RateLimiter(LINES_A_MINUTE), RateLimiter(MESSAGES_A_MINUTE)

    def take(self, outcome: Outcome) -> None:
        """Drops the outcome's events about bad records once there have been too many."""
        outcome.events = [e for e in outcome.events if e.kind != "status" or self._tell(e)]
        if not self._told_imbalance and (imbalance := outcome.imbalance()):
            self._told_imbalance = True
            log.warning("%s", imbalance)

    def tell_of_silences(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.details.get("state") in ("silent", "resumed"):
                self._log(event.stream, event)

    def _tell(self, event: Event) -> bool:
        """Returns whether the event is to be published."""
        state, where = event.details["state"], f"row {event.row} ({event.stream})"
        if state == "blind" and event.stream not in self._blind:
            self._blind.add(event.stream)
            if len(self._blind) <= BLIND_STREAMS_NAMED:
                self._log(where, event)
            elif len(self._blind) == BLIND_STREAMS_NAMED + 1:
                log.warning("more streams are blind; from here on they are only counted")
        if state != "skipped":
            return True
        self._log(where, event)
        if self._messages.allows():
            return True
        event.details["remedy"] = "mend the feed; for a minute, more bad records are only counted"
        return self._messages.just_spent

    def _log(self, where: str, event: Event) -> None:
        if self._lines.allows():
            log.warning("%s %s", where, explain_status(event.details))
        elif self._lines.just_spent:
            log.warning("there is more of this; for a minute it is only counted")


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
