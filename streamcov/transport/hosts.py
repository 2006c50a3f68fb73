"""Hosts and ports of the HTTP servers, and which hosts are this machine alone."""

import contextlib
import errno
import ipaddress
import logging
from collections.abc import Iterator

from streamcov.errors import RunError, UsageError

log = logging.getLogger(__name__)

LOOPBACK = "127.0.0.1"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def url_of(host: str, port: int) -> str:
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


@contextlib.contextmanager
def binding(host: str, port: int) -> Iterator[None]:
    """Explain a failure to start an HTTP server in the block, and warn if it is not loopback."""
    url = url_of(host, port)
    if not 0 <= port < 2**16:
        raise UsageError(f"a port is from 0 to 65535; got {port}")
    try:
        yield
    except (OSError, UnicodeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise RunError(
                f"{url} is already in use; stop what holds it, or choose another port"
            ) from None
        kind = RunError if getattr(error, "errno", None) == errno.EADDRNOTAVAIL else UsageError
        raise kind(f"cannot serve {url}: {getattr(error, 'strerror', error)}") from None
    if not is_loopback(host):
        log.warning(
            "warning: %s is beyond loopback with no encryption or login, so anyone who reaches "
            "it can read it; put a proxy that has both in front",
            url,
        )
