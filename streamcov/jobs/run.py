"""Monitors a source and publishes its events, until the source ends or a stop is asked for."""

import logging
import time
from collections.abc import Callable

from msgspec.structs import asdict

from streamcov.engine.monitor import Monitor
from streamcov.io.pace import paced
from streamcov.io.publisher import Publisher
from streamcov.io.sources import open_source
from streamcov.jobs.judging import explain_if_unjudged, outcomes
from streamcov.jobs.opening import checked_batches
from streamcov.pipeline.events import DEFAULT_STREAM, Event, status
from streamcov.pipeline.router import Pipeline
from streamcov.pipeline.settings import Settings
from streamcov.pipeline.stream import Stream, Summary

log = logging.getLogger(__name__)

HEARTBEAT = 2.0  # seconds


def run(
    settings: Settings, publisher: Publisher, stopped: Callable[[], bool]
) -> dict[str, Summary]:
    with open_source(settings) as source:
        pipeline = Pipeline(source.settings, publishing=True, numbering=source.numbering)
        batches = paced(checked_batches(source, pipeline), settings.source.rate)
        # Load the engine before any data has to wait for it.
        Monitor(**asdict(settings.monitor)).check(0.0, 0.0)
        log.info("publishing on %s", publisher.endpoint)
        publisher.await_subscribers(settings.publish.wait_for_subscribers, stopped)
        publisher.send([status(DEFAULT_STREAM, None, "ready", "the source is open")])

        reason, heartbeat = "the source ended", _Heartbeat(pipeline)
        try:
            results = outcomes(batches, pipeline, live=True)
            while not stopped() and (outcome := next(results, None)):
                publisher.send(outcome.events + heartbeat.due())
            if stopped():
                reason = "it was asked to stop"
            else:
                explain_if_unjudged(pipeline)
        except BaseException as error:
            reason = f"it failed: {error}"
            raise
        finally:
            last = [stream.frequency(*stream.latest) for stream in pipeline.streams.values()]
            publisher.send([*last, status(DEFAULT_STREAM, None, "stopped", reason)])
    return pipeline.summaries()


class _Heartbeat:
    """Repeats the frequencies of each stream that has had no record for a whole beat."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._time = pipeline, time.monotonic()
        self._rows: dict[str, int | None] = {}  # each stream's latest, at the last beat

    def due(self) -> list[Event]:
        if time.monotonic() - self._time < HEARTBEAT:
            return []
        pipeline, before = self._pipeline, self._rows
        self._time = time.monotonic()
        self._rows = {name: stream.latest[0] for name, stream in pipeline.streams.items()}
        # Before the first key arrives, an empty stream shows that the run is alive.
        streams = pipeline.streams.values() or [Stream(DEFAULT_STREAM, pipeline.settings, True)]
        return [
            stream.frequency(*stream.latest)
            for stream in streams
            if stream.latest[0] == before.get(stream.name)
        ]
