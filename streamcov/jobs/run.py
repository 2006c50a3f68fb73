"""Monitors a source and publishes its events, until the source ends or a stop is asked for."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterator

import numpy as np

from streamcov.config.settings import Settings
from streamcov.jobs.judging import outcomes
from streamcov.jobs.notices import Notices, explain_if_unjudged
from streamcov.jobs.validation import checked_batches
from streamcov.pipeline.events import DEFAULT_STREAM, status
from streamcov.pipeline.pipeline import Pipeline
from streamcov.pipeline.pulse import Pulse
from streamcov.pipeline.scale import new_monitor
from streamcov.pipeline.stream import Summary
from streamcov.records.batch import Batch
from streamcov.sinks.outlet import Outlet
from streamcov.sources.pace import paced
from streamcov.sources.source import open_source
from streamcov.views.metrics import serving_metrics

log = logging.getLogger(__name__)

DRAIN = 1.0  # seconds that a stopping run spends on what a live source has already received


def run(settings: Settings, outlet: Outlet, stopped: Callable[[], bool]) -> dict[str, Summary]:
    with contextlib.ExitStack() as stack:
        # Load the engine before any data has to wait for it.
        sample = (np.eye(2), np.zeros(2)) if settings.model.is_separate else (0.0, 0.0)
        new_monitor(settings).check(*sample)
        source = stack.enter_context(open_source(settings, receipts=outlet.receipts))
        pipeline = Pipeline(source.settings, publishing=True, numbering=source.numbering)
        if outlet.store:
            outlet.store.resume(pipeline)
        batches = checked_batches(source, pipeline)
        if outlet.store and not source.live:
            batches = outlet.store.follow_file(batches, source.numbering[0])
        batches = paced(batches, settings.source.rate)
        if pipeline.rows:
            log.info("resuming after %d records", pipeline.rows)
        if settings.publish.metrics is not None:
            stack.enter_context(serving_metrics(settings.publish.metrics, pipeline))
        log.info("publishing on %s", outlet.publisher.endpoint)
        outlet.publisher.await_subscribers(settings.publish.wait_for_subscribers, stopped)
        _publish(batches, pipeline, outlet, stopped, DRAIN if source.live else 0)
    return pipeline.summaries()


def _publish(
    batches: Iterator[Batch],
    pipeline: Pipeline,
    outlet: Outlet,
    stopped: Callable[[], bool],
    drain: float,
) -> None:
    start = f"it resumed after {pipeline.rows} records" if pipeline.rows else "the source is open"
    outlet.emit([status(DEFAULT_STREAM, None, "ready", start)])
    reason, pulse = "it was asked to stop", Pulse(pipeline, time.monotonic())
    try:
        deadline, notices = None, Notices()
        for outcome in () if stopped() and not drain else outcomes(batches, pipeline, live=True):
            events = pulse.around(outcome, now := time.monotonic())
            outlet.emit(events, outcome)
            notices.tell_of_silences(events)
            if stopped():
                deadline = deadline or now + drain
                if now >= deadline or not outcome.rows:
                    break
        else:
            if not stopped():
                reason = "the source ended"
                explain_if_unjudged(pipeline)
    except BaseException as error:
        reason = f"it failed: {error}"
        raise
    finally:
        last = [stream.frequency(*stream.latest) for stream in pipeline.streams.values()]
        outlet.emit([*last, status(DEFAULT_STREAM, None, "stopped", reason)])
