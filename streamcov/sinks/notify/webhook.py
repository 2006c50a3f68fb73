"""Posts a notification's JSON to an http:// or https:// URL."""

import base64
import urllib.request
from urllib.parse import unquote, urlsplit

import msgspec

from streamcov.sinks.notify.messages import Notification
from streamcov.transport.hosts import is_loopback

TIMEOUT = 10  # seconds


class Webhook:
    """A sender of notifications to one URL. It raises ValueError for a URL that it cannot use."""

    def __init__(self, url: str) -> None:
        parts = urlsplit(url)
        if (
            not (parts.hostname and url.isascii() and url.isprintable())
            or " " in url
            or parts.port == 0
        ):
            raise ValueError
        self.host = parts.netloc.rpartition("@")[2]
        self._url = parts._replace(netloc=self.host).geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": "streamcov"}
        if parts.username is not None:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        proxies = urllib.request.ProxyHandler({} if is_loopback(parts.hostname) else None)
        self._opener = urllib.request.build_opener(proxies, _NoRedirects())

    def __call__(self, notification: Notification) -> None:
        headers = self._headers | {"Idempotency-Key": notification["id"]}
        request = urllib.request.Request(self._url, msgspec.json.encode(notification), headers)
        self._opener.open(request, timeout=TIMEOUT).close()


def is_too_large(error: Exception) -> bool:
    """Return whether a server found the body too large: it sent 413, or hung up midway."""
    is_cut = isinstance(getattr(error, "reason", error), BrokenPipeError | ConnectionResetError)
    return is_cut or getattr(error, "code", None) == 413


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A handler that refuses redirects, which would turn the POST into a GET that seems to work."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None
