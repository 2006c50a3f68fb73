"""`publishing`: a streaming query whose messages the driver sends over ZeroMQ."""

import contextlib
import logging
import os
from collections.abc import Iterator, Mapping
from typing import Any

from py4j.protocol import Py4JError
from pyspark.sql import DataFrame
from pyspark.sql.streaming.query import StreamingQuery

from streamcov.config.files import Config
from streamcov.core.events import EncodedEvent
from streamcov.errors import UsageError
from streamcov.sinks import zeromq as publisher
from streamcov.spark.messages import messages_of, origin_of
from streamcov.spark.records import records_of, settings_for
from streamcov.spark.relay import Relay

log = logging.getLogger(__name__)


@contextlib.contextmanager
def publishing(
    frame: DataFrame,
    config: Config = None,
    *,
    checkpoint: str | os.PathLike[str],
    trigger: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Iterator[StreamingQuery]:
    """Monitor a streaming frame as `monitor` does, and publish the messages of `streamcov run`.

    It yields the running query, and stops it at the end of the `with` block.

    Args:
        checkpoint: The query's checkpoint location, from which it resumes.
        trigger: The keywords of `DataStreamWriter.trigger`, as {"processingTime": "10 seconds"}.
    """
    chosen = settings_for(frame, config, settings)
    if not frame.isStreaming:
        raise UsageError("publishing needs a streaming DataFrame; for a batch, use monitor")
    for name, value in (
        ("store", chosen.store.store),
        ("history", chosen.source.history),
        ("replay", chosen.publish.replay),
        ("metrics", chosen.publish.metrics),
        ("silent_after", chosen.source.silent_after),
        ("notify", chosen.publish.notify or None),
        ("control", chosen.publish.control),
        ("forget_after", chosen.limits.forget_after),
        ("reconfigure", chosen.store.reconfigure or None),
    ):
        if value is not None:
            log.warning("%s has no effect on Spark", name)
    writer = messages_of(records_of(frame, chosen), chosen).writeStream
    writer = writer.option("checkpointLocation", os.fspath(checkpoint))
    writer = writer.trigger(**trigger) if trigger else writer
    with publisher.publishing(chosen, has_store=False) as out:
        out.await_subscribers(chosen.publish.wait_for_subscribers, lambda: False)
        relay = Relay(out, chosen)
        query = writer.foreachBatch(lambda batch, _: relay.send(_collected(batch))).start()
        try:
            relay.open(origin_of(query.id))
            yield query
        finally:
            relay.close(_stop(query))


def _collected(batch: DataFrame) -> Iterator[EncodedEvent]:
    """Return the batch's events. The whole batch is computed before any of it is sent."""
    parts = batch.toArrow().to_batches()
    return (EncodedEvent(**row) for part in parts for row in part.to_pylist())


def _stop(query: StreamingQuery) -> str:
    """Stop the query if it is still running, and return why it ended."""
    with contextlib.suppress(Py4JError, OSError):  # Ctrl-C may have ended Java already
        if query.exception():
            return "it failed; the driver's log has the cause"
        if not query.isActive:
            return "the query ended"
        query.stop()
    return "it was asked to stop"
