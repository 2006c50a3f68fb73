"""Monitors a source and publishes its events, until the source ends or a stop is asked for."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator

import numpy as np

from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from streamcov.jobs.notices import Notices
from streamcov.jobs.resuming import start
from streamcov.jobs.steps import parsed_steps
from streamcov.overlap import overlapped
from streamcov.pipeline.clock import RunClock
from streamcov.pipeline.events import status
from streamcov.pipeline.operator import Effect, Operator
from streamcov.pipeline.pipeline import Pipeline, load_compiled_code
from streamcov.pipeline.stream import Summary
from streamcov.records.block import Integers
from streamcov.records.parsed import DEFAULT_STREAM, ParsedBatch
from streamcov.sinks.outlet import Outlet
from streamcov.sources.pace import paced
from streamcov.sources.source import open_source
from streamcov.state.checkpoints import Checkpoints
from streamcov.transport.control import Requests, controlled
from streamcov.views.metrics import serving_metrics

log = logging.getLogger(__name__)

DRAIN = 1.0  # seconds that a stopping run spends on what a live source has already received
LAGGING = 2000  # records; so large a batch is dealt with while the next is being received
LAST_AT_ONCE = 5000  # streams whose last frequencies go in one commit


def run(settings: Settings, outlet: Outlet, stopped: Callable[[], bool]) -> dict[str, Summary]:
    with contextlib.ExitStack() as stack:
        store = outlet.store
        settings = store.settings if store else settings
        requests = stack.enter_context(controlled(settings.publish.control, settings.security))
        load_compiled_code(settings)  # before any data has to wait for it
        source = stack.enter_context(open_source(settings, receipts=outlet.receipts))
        pipeline, reader, batches, checkpoints, changes = start(source, store, outlet.readings)
        reason = "the source is open"
        if store and store.position.read:
            log.info("resuming after %d records", store.position.read)
            reason = f"it resumed after {store.position.read} records"
        if settings.publish.metrics is not None:
            stack.enter_context(
                serving_metrics(settings.publish.metrics, pipeline, outlet.followers)
            )
        if store:
            store.create()
        log.info("publishing on %s", outlet.publisher.endpoint)
        outlet.publisher.await_subscribers(settings.publish.wait_for_subscribers, stopped)

        ready = status(DEFAULT_STREAM, None, "ready", reason)
        outlet.emit([ready, *changes], checkpoints.change(None) if checkpoints else None)
        steps = parsed_steps(paced(batches, settings.source.rate), reader)
        loop = _Loop(pipeline, checkpoints, outlet, requests, source.live)
        loop.run(steps, stopped)
    return pipeline.summaries()


class _Loop:
    def __init__(
        self,
        pipeline: Pipeline,
        checkpoints: Checkpoints | None,
        outlet: Outlet,
        requests: Requests,
        is_live: bool,
    ) -> None:
        self._pipeline, self._checkpoints = pipeline, checkpoints
        self._outlet, self._requests, self._is_live = outlet, requests, is_live
        self._clock = RunClock(pipeline, time.monotonic(), with_readings=checkpoints is None)
        self._operator, self._notices = Operator(pipeline), Notices(pipeline.settings)
        self._last: ParsedBatch | None = None

    def run(self, steps: Iterator[ParsedBatch], stopped: Callable[[], bool]) -> None:
        pipeline, reason, deadline = self._pipeline, "it was asked to stop", None
        counts = overlapped(self._deal_with, steps, lambda parsed: len(parsed) < LAGGING)
        try:
            with contextlib.closing(counts):
                for records in () if stopped() and not self._is_live else counts:
                    if stopped():
                        deadline = deadline or time.monotonic() + DRAIN * self._is_live
                        if time.monotonic() >= deadline or not records:
                            break
            if not stopped():
                reason = "the source ended"
                self._close_spans(pipeline.open_spans())
                self._notices.explain_if_unjudged(pipeline.summaries().values())
        except BaseException as error:
            reason = f"it failed: {error}"
            raise
        finally:
            keys = pipeline.keys.all()
            for some in np.split(keys, range(LAST_AT_ONCE, len(keys), LAST_AT_ONCE)):
                self._outlet.emit(self._operator.marked(pipeline.frequencies(some)))
            self._outlet.emit([status(DEFAULT_STREAM, None, "stopped", reason)])

    def _deal_with(self, parsed: ParsedBatch) -> int:
        pipeline, checkpoints = self._pipeline, self._checkpoints
        self._commit(self._operator.end_mutes(time.time()))
        result, self._last = pipeline.process(parsed), parsed
        tick, change = self._clock.tick(result, time.monotonic()), None
        if checkpoints:
            checkpoints.note_changed(tick.silenced)
            change = checkpoints.change(result)
        events, heartbeats = map(self._operator.marked, (tick.events, tick.heartbeats))
        self._outlet.emit(events, change, len(result.parsed.batch), heartbeats)
        self._notices.log(result, events)
        if result.failure:
            raise result.failure
        if len(tick.retired):
            reason = f"no record has come for {pipeline.settings.limits.forget_after}"
            self._commit(self._operator.forget(tick.retired, reason))
        if self._is_live and pipeline.settings.is_resampled:
            overdue = self._clock.overdue_spans(result.records.key, time.monotonic())
            self._close_spans(overdue)
        self._take_commands()
        return len(parsed.batch)

    def _close_spans(self, keys: Integers) -> None:
        if len(keys) and self._last is not None:
            result = self._pipeline.close_spans(keys, self._last)
            events = self._operator.marked([*result.events])
            self._outlet.emit(
                events, self._checkpoints.change(result) if self._checkpoints else None
            )
            self._notices.log(result, events)

    def _take_commands(self) -> None:
        for command, answer in self._requests.take():
            try:
                self._commit(effect := self._operator.obey(command, time.time()))
            except BaseException as error:
                answer.set_exception(Exception(str(error)))
                if not isinstance(error, UsageError):
                    raise
            else:
                answer.set_result(effect.streams)

    def _commit(self, effect: Effect) -> None:
        if effect.events:
            change = None
            if self._checkpoints:
                self._checkpoints.note_changed(effect.keys)
                change = self._checkpoints.change(None)
            self._outlet.emit(effect.events, change)
            self._notices.log_events(effect.events)
