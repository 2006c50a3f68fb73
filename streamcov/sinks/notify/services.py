"""Sends a notification to a chat, a mailbox or a phone, through Apprise."""

import logging
import re
import threading
from collections.abc import Sequence
from concurrent.futures import Future, wait
from typing import Any

import apprise
from apprise import NotifyFormat, NotifyType

from streamcov.sinks.notify.messages import Notification, as_one, chat_text, heading, is_trouble
from streamcov.sinks.notify.receiver import Receiver
from streamcov.transport import http

MOST_STALLED = 50
BUSY = 30.0  # seconds to wait after a 429, since Apprise does not pass on Retry-After

# Its log may hold a secret, so only what is masked reaches ours.
_their_log = logging.getLogger("apprise")
_their_log.addHandler(logging.NullHandler())
_their_log.setLevel(logging.DEBUG)  # at which it gives a server's own words
_their_log.propagate = False


def plugin_of(url: str) -> Any:
    """Return what Apprise makes of a URL, or raise ValueError."""
    asset = apprise.AppriseAsset(
        app_id="streamcov",
        app_desc="streamcov",
        async_mode=False,
        service_timeout=0,  # its own needs a pool of threads, which would hold up the run's exit
        http_redirects=False,  # one would turn the POST into a GET that seems to work
    )
    if not (plugin := apprise.Apprise.instantiate(url, asset)):
        raise ValueError
    return plugin


class Service(Receiver):
    def __init__(self, url: str) -> None:
        plugin = plugin_of(url)
        if plugin.overflow_mode == apprise.OverflowMode.UPSTREAM:
            plugin.overflow_mode = apprise.OverflowMode.TRUNCATE
        self._apprise = apprise.Apprise(plugin, plugin.asset)
        self._threads: list[threading.Thread] = []
        if plugin.service_name == "Slack":
            self.burst, self.spacing = 5, 1.0

    def send(self, notifications: Sequence[Notification]) -> None:
        """Send from a thread, which is abandoned if the whole answer has not come in time."""
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if len(self._threads) >= MOST_STALLED:
            raise OSError(f"it has not finished its answers to {MOST_STALLED} tries")
        outcome = Future[None]()
        arguments = as_one(notifications), outcome
        self._threads.append(threading.Thread(target=self._notify, args=arguments, daemon=True))
        self._threads[-1].start()
        if not wait([outcome], http.DEADLINE).done:
            raise OSError(f"it gave no whole answer within {http.DEADLINE:g} s")
        outcome.result()

    def _notify(self, notification: Notification, outcome: Future[None]) -> None:
        kind = NotifyType.FAILURE if is_trouble(notification) else NotifyType.SUCCESS
        try:
            message = chat_text(notification), heading(notification), kind, NotifyFormat.TEXT
            with self._apprise.notify(*message, log_level=logging.DEBUG) as result:
                if not result:
                    raise _failure([(entry.level, entry.message) for entry in result.logs()])
        except Exception as error:
            outcome.set_exception(error)
        else:
            outcome.set_result(None)


def _failure(log: list[tuple[str, str]]) -> OSError:
    """Return the cause of a failure, which Apprise gives only in its log."""
    warnings = [text for level, text in log if level in ("WARNING", "ERROR")]
    details = [text for _, text in log if text.startswith(("Response Details", "Socket Exception"))]
    words = " ".join(" ".join(warnings[:1] + details[:1]).split()) or "it was not accepted"
    if status := re.search(r"error=(\d{3})\b", " ".join(warnings)):
        return http.HttpError(int(status[1]), words, BUSY if status[1] == "429" else 0.0)
    return OSError(words)
