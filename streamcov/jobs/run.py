"""Monitors a source and publishes its events, until the source ends or a stop is asked for."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator

import numpy as np

from streamcov.config.settings import Settings
from streamcov.jobs.notices import Notices
from streamcov.jobs.steps import parsed_steps
from streamcov.jobs.validation import checked_batches, unjudged_batches
from streamcov.overlap import overlapped
from streamcov.pipeline.clock import RunClock
from streamcov.pipeline.events import status
from streamcov.pipeline.pipeline import Pipeline, load_compiled_code
from streamcov.pipeline.stream import Summary
from streamcov.records.parsed import DEFAULT_STREAM, ParsedBatch
from streamcov.records.reader import Reader
from streamcov.sinks.outlet import Outlet
from streamcov.sources.pace import paced
from streamcov.sources.source import open_source
from streamcov.state.checkpoints import Checkpoints
from streamcov.state.fingerprint import FileFingerprint
from streamcov.state.recovery import resume
from streamcov.views.metrics import serving_metrics

log = logging.getLogger(__name__)

DRAIN = 1.0  # seconds that a stopping run spends on what a live source has already received
LAGGING = 2000  # records; so large a batch is dealt with while the next is being received
LAST_AT_ONCE = 5000  # streams whose last frequencies go in one commit


def run(settings: Settings, outlet: Outlet, stopped: Callable[[], bool]) -> dict[str, Summary]:
    with contextlib.ExitStack() as stack:
        settings = outlet.store.settings if outlet.store else settings
        load_compiled_code(settings)  # before any data has to wait for it
        source = stack.enter_context(open_source(settings, receipts=outlet.receipts))
        reader = Reader(source.settings, source.numbering, source.live)
        pipeline, checkpoints = Pipeline(source.settings, publishing=True), None
        if store := outlet.store:
            store.settle(source.settings)
            checkpoints = resume(pipeline, store)
            reader.resume(store.position.read, store.position.targets, store.position.learnt)
        batches = checked_batches(source, reader)
        pipeline.watch(reader.targets)
        if store and checkpoints and not source.live:
            checkpoints.fingerprint = FileFingerprint(source.numbering[0])
            if store.position.read:
                batches = unjudged_batches(batches, reader, store, checkpoints.fingerprint)
                checkpoints.fingerprint = store.position.fingerprint
        start = "the source is open"
        if store and store.position.read:
            log.info("resuming after %d records", store.position.read)
            start = f"it resumed after {store.position.read} records"
        if settings.publish.metrics is not None:
            stack.enter_context(serving_metrics(settings.publish.metrics, pipeline))
        log.info("publishing on %s", outlet.publisher.endpoint)
        outlet.publisher.await_subscribers(settings.publish.wait_for_subscribers, stopped)

        ready = status(DEFAULT_STREAM, None, "ready", start)
        outlet.emit([ready], checkpoints.change(None) if checkpoints else None)
        steps = parsed_steps(paced(batches, settings.source.rate), reader)
        _publish(steps, pipeline, checkpoints, outlet, stopped, DRAIN if source.live else 0)
    return pipeline.summaries()


def _publish(
    steps: Iterator[ParsedBatch],
    pipeline: Pipeline,
    checkpoints: Checkpoints | None,
    outlet: Outlet,
    stopped: Callable[[], bool],
    drain: float,
) -> None:
    clock, notices = RunClock(pipeline, time.monotonic()), Notices(pipeline.settings)

    def deal_with(parsed: ParsedBatch) -> int:
        result = pipeline.process(parsed)
        tick, change = clock.tick(result, time.monotonic()), None
        if checkpoints:
            checkpoints.note_changed(tick.silenced)
            change = checkpoints.change(result)
        outlet.emit(tick.events, change, len(result.parsed.batch), tick.heartbeats)
        notices.log(result, tick.events)
        if result.failure:
            raise result.failure
        return len(parsed.batch)

    reason, deadline = "it was asked to stop", None
    try:
        with contextlib.closing(overlapped(deal_with, steps, lambda p: len(p) < LAGGING)) as counts:
            for records in () if stopped() and not drain else counts:
                if stopped():
                    deadline = deadline or time.monotonic() + drain
                    if time.monotonic() >= deadline or not records:
                        break
        if not stopped():
            reason = "the source ended"
            notices.explain_if_unjudged(pipeline.summaries().values())
    except BaseException as error:
        reason = f"it failed: {error}"
        raise
    finally:
        keys = pipeline.keys.all()
        for some in np.split(keys, range(LAST_AT_ONCE, len(keys), LAST_AT_ONCE)):
            outlet.emit(pipeline.frequencies(some))
        outlet.emit([status(DEFAULT_STREAM, None, "stopped", reason)])
