"""HTTP requests with a deadline for the whole of each, and failures in the server's own words."""

import asyncio
import contextlib
import functools
import ssl
import time
from collections.abc import Mapping
from email.utils import parsedate_to_datetime
from typing import NamedTuple

import httpx
import msgspec

from streamcov.transport.hosts import is_loopback

DEADLINE = 10.0  # seconds
WORDS = 2000  # bytes that are read of a failure's body
LARGE = 20_000  # bytes of a body; a server that hangs up on so many has found it too large


class HttpError(OSError):
    """An answer other than 2xx. A redirect is one, since following it would lose a POST's body."""

    def __init__(self, status: int, words: str, retry_after: float = 0.0) -> None:
        super().__init__(words)
        self.status, self.retry_after = status, retry_after


class Reply(NamedTuple):
    body: bytes
    date: float | None  # by the server's clock, in whole seconds since 1970


def checked_url(url: str) -> httpx.URL:
    """Return the URL parsed, or raise ValueError."""
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL:
        raise ValueError from None
    has_port = parsed.port is None or 0 < parsed.port < 2**16
    if not (parsed.host and has_port and url.isascii() and url.isprintable()) or " " in url:
        raise ValueError
    return parsed


def post(url: httpx.URL, body: object, headers: Mapping[str, str] | None = None) -> None:
    """Send a value as JSON, or raise OSError."""
    all_headers = {"Content-Type": "application/json", **(headers or {})}
    request(url, all_headers, msgspec.json.encode(body))


def request(
    url: httpx.URL,
    headers: Mapping[str, str] | None = None,
    body: bytes = b"",
    most: int = 0,
    tls: ssl.SSLContext | None = None,
    deadline: float | None = None,
) -> Reply:
    """GET a URL, or POST a body. Return the first `most` bytes of the reply, or raise OSError."""
    headers = {"User-Agent": "streamcov", "Accept-Encoding": "identity", **(headers or {})}
    trusts_proxy, deadline = not is_loopback(url.host), deadline or DEADLINE
    client = httpx.AsyncClient(verify=tls or _tls(), trust_env=trusts_proxy, timeout=None)
    message = client.build_request("POST" if body else "GET", url, content=body, headers=headers)
    try:
        return asyncio.run(_exchange(client, message, most, deadline))
    except TimeoutError:
        raise TimeoutError(f"it gave no whole answer within {deadline:g} s") from None
    except httpx.HTTPError as error:
        is_cut = isinstance(error, httpx.WriteError | httpx.ReadError | httpx.RemoteProtocolError)
        if is_cut and len(body) > LARGE:
            raise HttpError(413, "it hung up on a large message") from None
        raise OSError(str(error) or "the connection was lost") from None


async def _exchange(
    client: httpx.AsyncClient, message: httpx.Request, most: int, deadline: float
) -> Reply:
    async with asyncio.timeout(deadline), client:
        answer = await client.send(message, stream=True)
        if answer.is_success:
            return Reply(await _start_of(answer, most), _date(answer.headers.get("Date", "")))
        words = b""
        with contextlib.suppress(TimeoutError, httpx.HTTPError):
            words = await asyncio.wait_for(_start_of(answer, WORDS), DEADLINE / 5)
        text = " ".join(words.decode(errors="replace").split())
        title = f"HTTP {answer.status_code}: {answer.reason_phrase}"
        wait = _seconds_until(answer.headers.get("Retry-After", ""))
        raise HttpError(answer.status_code, f"{title}: {text}" if text else title, wait)


async def _start_of(answer: httpx.Response, most: int) -> bytes:
    data = bytearray()
    if most:
        async for chunk in answer.aiter_raw():
            data += chunk
            if len(data) >= most:
                break
    return bytes(data[:most])


def _date(header: str) -> float | None:
    with contextlib.suppress(ValueError, OverflowError):
        return parsedate_to_datetime(header).timestamp()
    return None


def _seconds_until(retry_after: str) -> float:
    """Read the header, which has seconds or a date."""
    with contextlib.suppress(ValueError):
        return max(0.0, float(retry_after))
    return max(0.0, (_date(retry_after) or 0.0) - time.time())


@functools.cache
def _tls() -> ssl.SSLContext:
    return ssl.create_default_context()
