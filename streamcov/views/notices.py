"""What a user should know of a run or a backtest, logged without flooding the terminal."""

import logging
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import NO_RECORD
from streamcov.core.events import Event
from streamcov.core.statuses import SKIPPED
from streamcov.errors import RunError
from streamcov.pipeline.reports import skip_reason
from streamcov.pipeline.results import BatchResult
from streamcov.pipeline.stream import Summary
from streamcov.rate_limiter import RateLimiter
from streamcov.views.causes import Causes
from streamcov.views.terminal import explain_status
from streamcov.views.unjudged import unjudged_streams, why_unjudged

log = logging.getLogger(__name__)

LINES_A_MINUTE = 50
BLIND_STREAMS_NAMED = 5  # the cause is mostly a setting, and so the same for all


class Notices:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._causes, self._targets = settings, Causes(), 0
        self._blind, self._repeats = set[str](), RateLimiter(1)
        self._records = self._bad = 0  # counted here, since a summary's rows may be spans
        self._told_imbalance = "cost" not in settings.alerts.checks
        self._incidents, self._pages = RateLimiter(LINES_A_MINUTE), RateLimiter(LINES_A_MINUTE)
        self._lines, self._deaf_lines = RateLimiter(LINES_A_MINUTE), RateLimiter(LINES_A_MINUTE)

    def log_events(self, events: Iterable[Event]) -> None:
        for event in events:
            if event.kind == "status":
                self._log_status(event)
            elif event.kind == "incident":
                self._log_incident(event)
            elif event.kind == "page" and self._pages.allows():
                log.info("page %s %s: %s", *(event.details[k] for k in ("id", "state", "text")))

    def log(self, result: BatchResult, events: Iterable[Event]) -> None:
        self.log_events(events)
        block, self._targets = result.verdicts, len(result.targets)
        self._records += len(result.parsed)
        if block.has(SKIPPED):
            skipped = (block.status == SKIPPED).nonzero()[0]
            self._bad += int(np.sum(block.position[skipped] != NO_RECORD))
            self._causes.add(skipped, partial(skip_reason, result.parsed, block))
        is_due = self._targets > 1 and not self._told_imbalance
        if is_due and (imbalance := result.imbalance(self._settings)):
            self._told_imbalance = True
            log.warning("%s", imbalance)

    def log_repeats(self) -> None:
        if self._repeats.allows():
            log.info("records that are no later than their stream's history are not judged again")

    def explain_if_unjudged(self, by_stream: Mapping[str, Summary]) -> None:
        """Say why, if a source has ended with few records judged or none."""
        settings, (cause, why, _) = self._settings, self._causes.commonest()
        summaries = by_stream.values()
        rows, skipped = sum(s.rows for s in summaries), sum(s.skipped for s in summaries)
        if self._targets > 1 and cause == "missing":
            why += f"; if records differ in their fields, {settings.way_to_separate}"
        records, bad = (self._records, self._bad) if settings.is_resampled else (rows, skipped)
        if 0 < records == bad:
            raise RunError(f"all {records} records were bad; {why}")
        if 0 < rows == skipped and settings.is_resampled:
            raise RunError(f"all {rows - bad} spans lacked a value; {why}")
        if 10 * bad > records:
            log.warning("%d of %d records were bad; %s", bad, records, why)
        if settings.is_resampled and 10 * (skipped - bad) > rows - bad:
            log.warning("%d of %d spans lacked a value; %s", skipped - bad, rows - bad, why)
        if not any(summary.judged for summary in summaries):
            log.warning("nothing was judged: %s; %s", *why_unjudged(settings, summaries))
        elif unjudged := unjudged_streams(settings, by_stream):
            log.warning("%s", unjudged)

    def _log_incident(self, event: Event) -> None:
        if self._incidents.allows():
            state, text = event.details["state"], event.details["text"]
            log.info("row %s (%s) incident %s: %s", event.row, event.stream, state, text)
        elif self._incidents.just_spent:
            log.info("there are more incidents; for a minute they are only published")

    def _log_status(self, event: Event) -> None:
        state, where = event.details["state"], f"row {event.row} ({event.stream})"
        if state in ("silent", "resumed", "lost") or "action" in event.details:
            self._log(event.stream, event)
        elif state == "skipped":
            self._log(where, event)
        elif state in ("deaf", "hearing") and event.stream not in self._blind:
            self._log(where, event, self._deaf_lines)  # which a flood of bad records cannot use up
        elif state == "blind" and event.stream not in self._blind:
            self._blind.add(event.stream)
            if len(self._blind) <= BLIND_STREAMS_NAMED:
                self._log(where, event)
            elif len(self._blind) == BLIND_STREAMS_NAMED + 1:
                log.warning("more streams are blind; from here on they are only counted")

    def _log(self, where: str, event: Event, lines: RateLimiter | None = None) -> None:
        if (lines := lines or self._lines).allows():
            log.warning("%s %s", where, explain_status(event.details))
        elif lines.just_spent:
            log.warning("there is more of this; for a minute it is only counted")
