"""A run on real data and a subscriber to it, joined by a real socket."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from typing import Any

from streamcov.config.settings import Settings
from streamcov.jobs.run import run
from streamcov.jobs.watch import until
from streamcov.transport.subscriber import Message, Subscriber

SETTINGS = Settings.of(
    {"source": "dataset:sp500", "window": 99, "rate": 600}
    | {"publish": "tcp://127.0.0.1:*", "wait_for_subscribers": 1}
)


def demo(stopped: Callable[[], bool]) -> Iterator[Message]:
    """Yield what the subscriber receives."""
    abandoned, endpoint = threading.Event(), Future[str]()
    with ThreadPoolExecutor(1) as pool:
        job: Future[Any] = pool.submit(run, SETTINGS, abandoned.is_set, (), endpoint.set_result)
        try:
            first = next(as_completed([endpoint, job]))  # the job comes first only if it has failed
            with Subscriber(first.result()) as subscriber:
                for message in until(
                    subscriber, lambda: stopped() or (job.done() and bool(job.exception()))
                ):
                    yield message
                    if message.get("state") == "stopped":
                        break
        finally:
            abandoned.set()
        job.result()
