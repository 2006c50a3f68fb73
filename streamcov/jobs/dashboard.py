"""Follows a run, and serves the live page."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from streamcov.jobs.watch import until
from streamcov.transport.subscriber import Subscriber
from streamcov.views.dashboard.fleet import Fleet
from streamcov.views.dashboard.recall import Recall
from streamcov.views.dashboard.remote import Remote
from streamcov.views.dashboard.server import serving_page

log = logging.getLogger(__name__)


def dashboard(
    subscribe: Callable[..., Subscriber],
    remote: Remote,
    host: str,
    port: int,
    stopped: Callable[[], bool],
) -> None:
    """Serve the live page. One thread follows the messages, and this one the store."""
    fleet, ended = Fleet(), threading.Event()

    recall = Recall(fleet, remote)

    def follow(subscriber: Subscriber) -> None:
        try:
            for message in until(subscriber, lambda: stopped() or ended.is_set()):
                fleet.update(message)
        finally:
            ended.set()

    with (
        subscribe(history=False) as live,
        serving_page(fleet, remote, recall, host, port) as url,
        ThreadPoolExecutor(1) as pool,
    ):
        log.info("serving on %s", url)
        following = pool.submit(follow, live)
        try:
            while not ended.wait(0.2):
                recall.catch_up()
        finally:
            ended.set()
        following.result()
