"""A run on real data and a subscriber to it, joined by a real socket."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from streamcov.config.settings import Settings
from streamcov.jobs.run import run
from streamcov.jobs.watch import until
from streamcov.sinks.outlet import open_outlet
from streamcov.transport.subscriber import Message, Subscriber

SETTINGS = Settings.of(
    {"source": "dataset:sp500", "window": 99, "rate": 600}
    | {"publish": "tcp://127.0.0.1:*", "wait_for_subscribers": 1}
)


def demo(stopped: Callable[[], bool]) -> Iterator[Message]:
    """What the subscriber receives."""
    abandoned = threading.Event()
    with open_outlet(SETTINGS) as outlet, ThreadPoolExecutor(1) as pool:
        job = pool.submit(run, SETTINGS, outlet, abandoned.is_set)
        try:
            with Subscriber(outlet.publisher.endpoint) as subscriber:
                for message in until(
                    subscriber, lambda: stopped() or (job.done() and bool(job.exception()))
                ):
                    yield message
                    if message.get("state") == "stopped":
                        break
        finally:
            abandoned.set()
        job.result()
