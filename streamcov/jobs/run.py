"""Monitors a source and publishes its events, until the source ends or a stop is asked for."""

import contextlib
import logging
from collections.abc import Callable, Sequence

from streamcov.config.settings import Settings
from streamcov.pipeline.pipeline import load_compiled_code
from streamcov.pipeline.stream import Summary
from streamcov.runtime.commit import committing
from streamcov.runtime.loop import Loop
from streamcov.runtime.readings import Readings
from streamcov.sinks.sink import Sink
from streamcov.sources.opening import open_source
from streamcov.sources.source import Stored
from streamcov.transport.control import controlled
from streamcov.views.metrics import serving_metrics

log = logging.getLogger(__name__)


def run(
    settings: Settings,
    stopped: Callable[[], bool],
    sinks: Sequence[Sink] = (),
    publishing_on: Callable[[str], None] = lambda url: log.info("publishing on %s", url),
) -> dict[str, Summary]:
    with contextlib.ExitStack() as stack:
        readings = Readings(settings.source.timezone)
        stored = Stored()
        reason = "the source is open"
        committer = stack.enter_context(committing(settings, sinks, readings))
        if store := committer.store:
            settings = store.settings
            stored = Stored(store.series, store.position.source, store.receipts)
        requests = stack.enter_context(controlled(settings.publish.control, settings.security))
        load_compiled_code(settings)  # before any data has to wait for it
        source = stack.enter_context(open_source(settings, stored=stored))
        loop, outlet = Loop(source, committer, readings, requests), committer.outlet
        if store and store.position.read:
            log.info("resuming after %d records", store.position.read)
            reason = f"it resumed after {store.position.read} records"
        if (address := settings.publish.metrics) is not None:
            stack.enter_context(serving_metrics(address, loop.pipeline, outlet.followers))
        if store:
            store.create()
        publishing_on(outlet.publisher.endpoint)
        outlet.publisher.await_subscribers(settings.publish.wait_for_subscribers, stopped)
        loop.run(reason, stopped)
    return loop.pipeline.summaries()
