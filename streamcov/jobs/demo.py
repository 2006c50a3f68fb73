"""A run on real data and a subscriber to it, joined by a real socket."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from streamcov.io.publisher import publishing
from streamcov.io.subscriber import Message, subscribe
from streamcov.jobs.run import run
from streamcov.pipeline.settings import Settings

SETTINGS = {"source": "dataset:sp500", "window": 99, "rate": 600, "wait_for_subscribers": 1}


def demo(stopped: Callable[[], bool]) -> Iterator[Message]:
    """What the subscriber receives."""
    abandoned = threading.Event()
    with publishing("tcp://127.0.0.1:*") as publisher, ThreadPoolExecutor(1) as pool:
        job = pool.submit(run, Settings.of(SETTINGS), publisher, abandoned.is_set)
        try:
            for message in subscribe(
                publisher.endpoint, lambda: stopped() or (job.done() and bool(job.exception()))
            ):
                yield message
                if message.get("state") == "stopped":
                    break
        finally:
            abandoned.set()
        job.result()
