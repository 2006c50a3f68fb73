"""A run's counts for Prometheus. They are read only at a scrape, so they cost nothing otherwise."""

import contextlib
import logging
import time
from collections.abc import Iterator, Sequence
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamcov.errors import UsageError
from streamcov.paging.messages import Reason
from streamcov.paging.paging import Paging
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.sinks.sink import Follower
from streamcov.text import without_controls
from streamcov.transport.hosts import LOOPBACK, binding, url_of

log = logging.getLogger(__name__)

_COUNTS = {
    "rows": "Records received.",
    "judged": "Verdicts, alerts and blind ones included.",
    "alerts": "Arrivals that were not covered.",
    "blind": "Verdicts with an infinite threshold.",
    "skipped": "Bad records.",
    "incidents": "Incidents opened.",
    "idle": "Rows outside when, or in a pause.",
    "unlearnt": "Rows that reject_above or hold kept out of the window.",
}
_NOW = {
    "cost": ("cost", "The last verdict's cost."),
    "threshold": ("threshold", "The last verdict's threshold."),
    "incident": ("in_incident", "1 while an incident is open."),
    "blind": ("is_blind", "1 while the stream cannot alert."),
    "silent": ("is_silent", "1 while the stream is silent."),
    "deaf": ("is_deaf", "1 while most of the stream's rows cannot alert, for any reason."),
}
_SHARES = {
    "guaranteed": "The share of arrivals that the level is guaranteed to cover.",
    "observed": "The share that it has covered.",
    "recent": "The share of the last 1,000 that it covered.",
}


@contextlib.contextmanager
def serving_metrics(
    address: str | int, pipeline: BatchPipeline, sinks: Sequence[Follower]
) -> Iterator[None]:
    host, _, port = str(address).rpartition(":")
    if not port.isdecimal():
        raise UsageError(f"metrics must be PORT or HOST:PORT; got {address!r}")
    host, registry = host.strip("[]") or LOOPBACK, CollectorRegistry()
    registry.register(StreamMetrics(pipeline))
    registry.register(DeliveryMetrics(sinks))
    if pipeline.paging:
        registry.register(PageMetrics(pipeline.paging))
    ProcessCollector(registry=registry)
    with binding(host, int(port)):
        server, _ = start_http_server(int(port), host, registry)
    with server:
        log.info("metrics on %s/metrics", url_of(host, server.server_port))
        try:
            yield
        finally:
            server.shutdown()


class StreamMetrics(Collector):
    def __init__(self, pipeline: BatchPipeline) -> None:
        self._pipeline = pipeline

    def collect(self) -> Iterator[Metric]:
        keys, names = self._pipeline.keys.all(), self._pipeline.keys.names
        described = zip(keys.tolist(), self._pipeline.describe(keys), strict=True)
        streams = [(_label(names[key]), summary, now) for key, (summary, now) in described]
        for field, meaning in _COUNTS.items():
            counter = CounterMetricFamily(f"streamcov_{field}", meaning, labels=["stream"])
            for name, summary, _ in streams:
                counter.add_metric([name], getattr(summary, field))
            yield counter
        for field, (metric, meaning) in _NOW.items():
            gauge = GaugeMetricFamily(f"streamcov_{metric}", meaning, labels=["stream"])
            for name, _, now in streams:
                gauge.add_metric([name], getattr(now, field))
            yield gauge
        gauge = GaugeMetricFamily("streamcov_is_muted", "1 while it is muted.", labels=["stream"])
        muted_until = self._pipeline.flags.state.muted_until[keys]
        for (name, *_), until in zip(streams, muted_until, strict=True):
            gauge.add_metric([name], int(until > 0))
        yield gauge
        for field, meaning in _SHARES.items():
            labels = ["stream", "level"]
            gauge = GaugeMetricFamily(f"streamcov_coverage_{field}", meaning, labels=labels)
            for name, summary, _ in streams:
                for level in summary.frequencies:
                    gauge.add_metric([name, str(level.level)], getattr(level, field))
            yield gauge


class DeliveryMetrics(Collector):
    def __init__(self, deliveries: Sequence[Follower]) -> None:
        self._deliveries = deliveries

    def collect(self) -> Iterator[Metric]:
        sent, refused, failures, waiting = (
            kind(f"streamcov_notify_{name}", meaning, labels=["receiver"])
            for kind, name, meaning in (
                (CounterMetricFamily, "delivered", "Events that the receiver has taken."),
                (CounterMetricFamily, "refused", "Events that it refused, and were set aside."),
                (CounterMetricFamily, "failures", "Tries that failed."),
                (GaugeMetricFamily, "waiting_seconds", "How long the current delivery has taken."),
            )
        )
        meaning = "1, with the receiver's words for its last refusal."
        labels = ["receiver", "words"]
        refusal = GaugeMetricFamily("streamcov_notify_last_refusal", meaning, labels=labels)
        for each in self._deliveries:
            receiver, since = [str(each.sink)], each.busy_since
            sent.add_metric(receiver, each.sink.delivered)
            refused.add_metric(receiver, each.sink.refused)
            failures.add_metric(receiver, each.failures)
            waiting.add_metric(receiver, time.monotonic() - since if since else 0)
            if each.sink.refusal:
                refusal.add_metric([*receiver, each.sink.refusal], 1)
        if self._deliveries:
            yield from (sent, refused, failures, waiting, refusal)


class PageMetrics(Collector):
    def __init__(self, paging: Paging) -> None:
        self._paging = paging

    def collect(self) -> Iterator[Metric]:
        state, meaning = self._paging.pager.state, "Page messages, by their reason."
        counter = CounterMetricFamily("streamcov_page_messages", meaning, labels=["reason"])
        for reason in get_args(Reason):
            counter.add_metric([reason], state.counts.get(reason, 0))
        yield counter
        yield GaugeMetricFamily("streamcov_open_pages", "Pages that are open.", len(state.pages))


def _label(name: str) -> str:
    """Return a name without control codes, except line breaks, which the format escapes."""
    return "\n".join(map(without_controls, name.split("\n")))
