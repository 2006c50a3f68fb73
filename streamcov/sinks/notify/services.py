"""Sends a notification to a chat, a mailbox or a phone, through Apprise."""

import logging
import threading

import apprise

from streamcov.sinks.notify.messages import Notification, heading, inert, is_trouble


class _Complaints(logging.Handler):
    """A catcher of Apprise's log, which alone says why it failed, and may hold a secret."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.latest = threading.local()

    def emit(self, record: logging.LogRecord) -> None:
        self.latest.text = record.getMessage()


_complaints, _their_log = _Complaints(), logging.getLogger("apprise")
_their_log.addHandler(_complaints)
_their_log.propagate = False


class Service:
    """A sender to one Apprise URL. It raises ValueError for a URL that Apprise does not know."""

    def __init__(self, url: str) -> None:
        asset = apprise.AppriseAsset(async_mode=False, app_id="streamcov", app_desc="streamcov")
        service = apprise.Apprise.instantiate(url, asset)
        if not service:
            raise ValueError
        self._apprise = apprise.Apprise(service, asset)

    def __call__(self, notification: Notification) -> None:
        _complaints.latest.text = "it was not accepted"
        when = inert(f" at {notification['time']}") if notification.get("time") else ""
        if not self._apprise.notify(
            f"{notification['text']}\n(event {notification['id']}{when})",
            heading(notification),
            apprise.NotifyType.FAILURE if is_trouble(notification) else apprise.NotifyType.SUCCESS,
            apprise.NotifyFormat.TEXT,
        ):
            raise OSError(_complaints.latest.text)
