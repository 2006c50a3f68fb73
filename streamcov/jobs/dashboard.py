"""Follows a run, and serves the live page."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from streamcov.jobs.watch import until
from streamcov.transport.subscriber import Subscriber
from streamcov.views.dashboard.fleet import Fleet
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
    """Serve the live page. Only incidents need history, so they have their own subscriber."""
    fleet, ended = Fleet(), threading.Event()

    def follow(subscriber: Subscriber) -> None:
        try:
            for message in until(subscriber, lambda: stopped() or ended.is_set()):
                fleet.update(message)
        finally:
            ended.set()

    with (
        subscribe(["verdict/", "alert/", "status/", "frequency/"], history=False) as live,
        subscribe(["incident/"]) as incidents,
        serving_page(fleet, remote, host, port) as url,
        ThreadPoolExecutor(2) as pool,
    ):
        log.info("serving on %s", url)
        list(pool.map(follow, (live, incidents)))
