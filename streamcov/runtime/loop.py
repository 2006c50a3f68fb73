"""A run's loop: judge a batch, commit it, and then see to the clock and to commands."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from streamcov.core.block import Integers
from streamcov.core.events import Event, status
from streamcov.core.keys import DEFAULT_STREAM
from streamcov.errors import UsageError
from streamcov.overlap import overlapped
from streamcov.paging.paging import Paging
from streamcov.pipeline.results import BatchResult
from streamcov.records.parsed import ParsedBatch
from streamcov.runtime.clock import RunClock
from streamcov.runtime.commit import Committer
from streamcov.runtime.history import History
from streamcov.runtime.operator import Effect, Operator
from streamcov.runtime.readings import Readings
from streamcov.runtime.start import start
from streamcov.sources.pace import paced
from streamcov.sources.source import Source
from streamcov.transport.commands import Command
from streamcov.transport.control import Requests
from streamcov.views.notices import Notices
from streamcov.views.progress_bar import progress_bar

log = logging.getLogger(__name__)

DRAIN = 1.0  # seconds that a stopping run spends on what a live source has already received
LAGGING = 2000  # records; so large a batch is dealt with while the next is being received
SUSPENDED = 5.0  # seconds with no step, which mean that the process slept, so no stream is silent
FOR_GLOBS = 30.0  # seconds, after which an override that has matched no stream is logged
LAST_AT_ONCE = 5000  # streams whose last frequencies go in one commit


class Loop:
    """The constructor recovers the store's state, and writes nothing. `now` must be monotonic."""

    def __init__(
        self,
        source: Source,
        committer: Committer,
        readings: Readings,
        requests: Requests,
        now: Callable[[], float] = time.monotonic,
    ) -> None:
        self._start = start(source, committer.store, readings)
        self.pipeline, self.reader = self._start.pipeline, self._start.reader
        self._follow = partial(committer.follow, self._start.checkpoints, source.position)
        self._follow(self.pipeline.paging)
        self._commit, self._readings, self._requests = committer.commit, readings, requests
        self._is_live, self._has_store, self._now = source.live, bool(committer.store), now
        self._operator, self._notices = Operator(self.pipeline), Notices(source.settings)
        self._losses, self._history = source.position.losses, source.history
        self._last: ParsedBatch | None = None
        self._stepped_at = math.inf

    def begin(self, *first: Event) -> None:
        """Commit and log these events and those of the start. Silences count from now."""
        self._tell([*first, *self._start.events])
        self._start.events.clear()
        self._clock = RunClock(self.pipeline, self._now(), self._readings, not self._has_store)
        self._globs_due = self._now() + FOR_GLOBS
        self._paged_at = self._now(), self.pipeline.paging.time if self.pipeline.paging else 0.0

    def run(self, why_ready: str, stopped: Callable[[], bool]) -> None:
        """Go on until the source ends or `stopped` says so."""
        pipeline, reason, deadline = self.pipeline, "it was asked to stop", None
        if (news := self._learn_history(stopped)) is None:
            return
        self.begin(status(DEFAULT_STREAM, None, "ready", why_ready), *news)
        steps = self.reader.steps(paced(self._start.batches, pipeline.settings.source.rate))
        results = overlapped(self.step, steps, lambda parsed: len(parsed) < LAGGING)
        try:
            with contextlib.closing(results):
                for result in () if stopped() and not self._is_live else results:
                    if stopped():
                        deadline = deadline or self._now() + (DRAIN if self._is_live else 0)
                        if self._now() >= deadline or not len(result.parsed.batch):
                            break
            if not stopped():
                reason = "the source ended"
                self._close_spans(pipeline.open_spans(), is_end=True)
                self._tell(pipeline.paging.flush() if pipeline.paging else [])
                self._notices.explain_if_unjudged(pipeline.summaries())
        except BaseException as error:
            reason = f"it failed: {error}"
            raise
        finally:
            self._check_globs()
            keys = pipeline.keys.all()
            for some in np.split(keys, range(LAST_AT_ONCE, len(keys), LAST_AT_ONCE)):
                self._commit(self._operator.flagged(pipeline.frequencies(some)))
            self._commit([status(DEFAULT_STREAM, None, "stopped", reason)])

    def step(self, parsed: ParsedBatch) -> BatchResult:
        """Judge and commit a batch. Timers and commands come after, so as not to delay alerts."""
        pipeline, clock, flagged = self.pipeline, self._clock, self._operator.flagged
        if time.monotonic() > self._stepped_at + SUSPENDED:
            clock.count_silences_from(self._now())
            self._paged_at = self._now(), self._paged_at[1]
        if pipeline.flags.is_any_set:
            self._carry_out(self._operator.end_mutes(time.time()))
        result, self._last = pipeline.process(parsed), parsed
        lost = (status(DEFAULT_STREAM, None, "lost", *why) for why in self._losses())
        resumed = clock.of_source(result.records.row, self._now()) if len(result.records) else ()
        self._publish(result, [*lost, *resumed, *result.events])
        if len(result.records) < len(result.parsed):
            self._notices.log_repeats()
        if result.failure:
            raise result.failure
        tick = clock.tick(result, self._now())
        if tick.silences or tick.heartbeats:
            self._commit(flagged(tick.silences), None, tick.silenced, flagged(tick.heartbeats))
            self._notices.log_events(tick.silences)
        if len(tick.retired):
            reason = f"no record has come for {pipeline.settings.limits.forget_after}"
            self._carry_out(self._operator.forget(tick.retired, reason))
        if self._is_live and pipeline.settings.is_resampled:
            self._close_spans(clock.overdue_spans(result.records.key, self._now()), is_end=False)
        if self._is_live and pipeline.paging:
            self._keep_paging_on_time(pipeline.paging)
        if self._now() > self._globs_due and len(pipeline.keys):
            self._check_globs()
        self._take_commands()
        self._stepped_at = time.monotonic()
        return result

    def obey(self, command: Command) -> list[str]:
        """Carry out a command, and return the streams that it applied to."""
        self._carry_out(effect := self._operator.obey(command, time.time()))
        return effect.streams

    def _learn_history(self, stopped: Callable[[], bool]) -> Sequence[Event] | None:
        """Return what is to be told of any history, or None if the run is stopped first.

        None of it is stored until the next commit, so a run that dies meanwhile starts it again.
        """
        if not self._history:
            return []
        self.begin()
        self._commit([])  # what the start has changed
        self._follow(None)
        history = History(self.pipeline, self.reader)
        with progress_bar() as progress, self._history(progress) as source:
            for result in history.learn(source):
                if stopped():
                    log.warning("history: the run was stopped first, so none of it is stored")
                    return None
                self._readings.add(result.verdicts)
                self._tell(self._clock.of_source(result.records.row, self._now()))
        keys, news = history.end()
        if checkpoints := self._start.checkpoints:
            checkpoints.note_changed(keys)
            checkpoints.note_history(self.reader.history, self.reader.known())
        self._follow(self.pipeline.paging)
        return self._operator.flagged(news)

    def _publish(self, result: BatchResult, events: Sequence[Event]) -> None:
        self._commit(self._operator.flagged(events), result)
        self._readings.add(result.verdicts)
        self._notices.log(result, events)

    def _close_spans(self, keys: Integers, is_end: bool) -> None:
        if len(keys) and self._last is not None:
            result = self.pipeline.close_spans(keys, self._last, is_end)
            self._publish(result, result.events)

    def _keep_paging_on_time(self, paging: Paging) -> None:
        """If no record has moved paging's clock since the last step, the wall clock does."""
        (then, time_then), now = self._paged_at, self._now()
        if paging.time == time_then:
            self._tell(paging.wait(now - then))
        self._paged_at = now, paging.time

    def _tell(self, events: list[Event]) -> None:
        if events:
            self._commit(events)
            self._notices.log_events(events)

    def _check_globs(self) -> None:
        if self._globs_due < math.inf:
            self._globs_due = math.inf
            self.pipeline.warn_of_unmatched()

    def _take_commands(self) -> None:
        for command, answer in self._requests.take():
            try:
                answer.set_result(self.obey(command))
            except BaseException as error:
                answer.set_exception(Exception(str(error)))
                if not isinstance(error, UsageError):
                    raise

    def _carry_out(self, effect: Effect) -> None:
        if effect.events:
            events = [*effect.events, *self.pipeline.reconcile_pages()]
            self._commit(events, changed=effect.keys)
            self._readings.drop(np.setdiff1d(effect.keys, self.pipeline.keys.existing(effect.keys)))
            self._notices.log_events(events)
