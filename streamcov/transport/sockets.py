"""Opening ZeroMQ sockets, encrypted if there are keys, with failures that say what to do."""

import contextlib
import logging
import socket as system
from collections.abc import Callable, Iterator
from itertools import filterfalse, repeat
from operator import attrgetter
from pathlib import Path
from typing import Any

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from streamcov.config.run import SecuritySettings
from streamcov.errors import RunError, UsageError
from streamcov.rate_limiter import RateLimiter
from streamcov.transport import keys
from streamcov.transport.hosts import is_loopback
from streamcov.transport.inbox import IDLE
from streamcov.transport.responder import responding

log = logging.getLogger(__name__)

Socket = zmq.Socket[bytes]
MAX_REQUEST = 65_536  # bytes in a subscription or a replay request
TO_CONNECT = 3  # seconds
_AT_ONCE = 64  # frames that are received between two looks at their size
_MAX_BYTES = 4_000_000  # after which `waiting` leaves the other messages for its next call
_FINAL = zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL  # is never retried
_NO_WAIT = int(zmq.NOBLOCK)  # the enum is slow


@contextlib.contextmanager
def server(kind: int, security: SecuritySettings) -> Iterator[Socket]:
    """Open a socket to bind. With keys, it talks only to the allowed clients."""
    with _opened(kind) as socket, contextlib.ExitStack() as stack:
        socket.maxmsgsize = MAX_REQUEST
        if security.secret_key is not None:
            if not security.allowed_keys:
                raise UsageError("secret_key needs allowed_keys, which says who may connect")
            socket.curve_publickey, socket.curve_secretkey = keys.own_keys(security.secret_key)
            socket.curve_server = True
            stack.enter_context(_admitting(socket, keys.allowed_keys(security.allowed_keys)))
        yield socket


@contextlib.contextmanager
def client(kind: int, security: SecuritySettings) -> Iterator[Socket]:
    """Open a socket to connect. With a server's key, it talks only to that server."""
    with _opened(kind) as socket:
        if security.secret_key is not None and security.server_key is not None:
            socket.curve_publickey, socket.curve_secretkey = keys.own_keys(security.secret_key)
            socket.curve_serverkey = keys.server_key(security.server_key)
        elif security.secret_key is not None and not security.allowed_keys:
            raise UsageError("secret_key needs server_key, the .key file of the run to connect to")
        yield socket


def bind(socket: Socket, endpoint: str) -> str:
    """Bind the socket, and return the endpoint with any wildcard filled in."""
    with _explained("bind", endpoint):
        if endpoint.startswith("ipc://"):
            _require_free(Path(endpoint.removeprefix("ipc://")))
        socket.ipv6 = _is_ipv6(endpoint)
        socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
    bound = socket.getsockopt_string(zmq.LAST_ENDPOINT)
    if not socket.curve_server and (host := host_of(bound)) and not is_loopback(host):
        log.warning(
            "warning: %s is beyond loopback with no encryption, so anyone who reaches it can use "
            "it; make CURVE keys with streamcov keys, and set secret_key and allowed_keys",
            bound,
        )
    return bound


def connect(socket: Socket, endpoint: str) -> None:
    with _explained("connect to", endpoint):
        socket.ipv6 = _is_ipv6(endpoint)
        socket.connect(endpoint)


@contextlib.contextmanager
def connected(socket: Socket, endpoint: str) -> Iterator[Callable[[], None]]:
    """Connect, and yield a check for refused handshakes, which ZeroMQ does not report.

    The check raises for a refusal after which ZeroMQ does not try again, and warns of any other.
    """
    events = socket.get_monitor_socket(_FINAL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL)
    limiter = RateLimiter(1)

    def check() -> None:
        advice = "check secret_key and server_key here, and allowed_keys there, or control_keys"
        while events.poll(0):
            if recv_monitor_message(events)["event"] & _FINAL:
                raise RunError(f"{endpoint} refused the connection; {advice}")
            if limiter.allows():
                log.warning("%s hung up during the handshake; %s", endpoint, advice)

    try:
        connect(socket, endpoint)
        yield check
    finally:
        socket.disable_monitor()
        events.close(linger=0)


def _is_ipv6(endpoint: str) -> bool:
    """Return whether the host has only IPv6 addresses. ZeroMQ tries just one address."""
    if not (host := host_of(endpoint)) or ":" in host:
        return bool(host)
    try:
        return all(found[0] == system.AF_INET6 for found in system.getaddrinfo(host, None))
    except (OSError, UnicodeError):
        return False


def beside(endpoint: str, announced: str) -> str:
    """Return where to reach a run's `announced` socket. Over TCP only its port is trusted."""
    host = host_of(endpoint)
    if host and (host_of(announced) or not is_loopback(host)):
        return f"tcp://{host}:{announced.rpartition(':')[2]}"
    return announced


def ask(endpoint: str, security: SecuritySettings, request: bytes, seconds: float) -> bytes:
    """Send one request and return its reply. It is never queued to be sent after a time-out."""
    with client(zmq.REQ, security) as socket, contextlib.ExitStack() as stack:
        socket.immediate = True
        check_refusals = stack.enter_context(connected(socket, endpoint))

        def awaited(event: int, patience: float) -> bool:
            for _ in range(int(patience / IDLE)):
                if socket.poll(int(IDLE * 1000), event):
                    return True
                check_refusals()
            return False

        if not awaited(zmq.POLLOUT, min(seconds, TO_CONNECT)):
            raise RunError(
                f"nothing answers at {endpoint}; check the endpoint, the run and any keys"
            )
        socket.send(request)
        with contextlib.suppress(zmq.Again):
            if awaited(zmq.POLLIN, seconds):
                return socket.recv_multipart(zmq.NOBLOCK)[-1]
    raise RunError(f"{endpoint} gave no answer, so it is not known whether the request was met")


def host_of(endpoint: str) -> str | None:
    """Return the host of a tcp:// endpoint, or None for ipc."""
    return endpoint[6:].rpartition(":")[0] if endpoint.startswith("tcp://") else None


def waiting(socket: Socket, most: int = 1000) -> list[bytes]:
    """Return the last frame of each message that has arrived. Frames before it are a topic."""
    messages: list[bytes] = []
    frames: list[Any] = []
    size = 0
    while size < _MAX_BYTES and (wanted := min(most - len(messages), _AT_ONCE)):
        # A frame's `more` is faster to read than the socket's, and `map` avoids a Python loop.
        with contextlib.suppress(zmq.Again):
            frames.extend(map(socket.recv, repeat(_NO_WAIT, wanted), repeat(False)))
        lasts = [*map(attrgetter("bytes"), filterfalse(attrgetter("more"), frames))]
        messages += lasts
        size += sum(map(len, lasts))
        if len(frames) < wanted:
            break
        frames.clear()
    return messages


@contextlib.contextmanager
def _opened(kind: int) -> Iterator[Socket]:
    """Open a socket in a context of its own, so that leaving waits out its linger time."""
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = 0
        # Otherwise a peer whose machine has gone is waited for for ever.
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 30, 5
        yield socket


@contextlib.contextmanager
def _admitting(socket: Socket, allowed: set[bytes]) -> Iterator[None]:
    """Admit only `allowed` keys (RFC 27). pyzmq's handler needs an event loop Windows lacks."""
    limiter = RateLimiter(10)

    def reply(request: list[bytes]) -> list[bytes]:
        version, number, *_, mechanism, credentials = request
        key = z85.encode(credentials) if mechanism == b"CURVE" else b""
        if key not in allowed and limiter.allows():
            log.warning("refused a client whose key is not in allowed_keys: %s", key.decode())
        return [version, number, b"200" if key in allowed else b"400", b"", b"", b""]

    with socket.context.socket(zmq.REP) as handler:
        handler.linger = 0
        handler.bind("inproc://zeromq.zap.01")
        with responding(handler, reply), socket:  # with no handler, it would admit any key
            yield


@contextlib.contextmanager
def _explained(action: str, endpoint: str) -> Iterator[None]:
    transport, _, address = endpoint.partition("://")
    port = address.rpartition(":")[2]
    # ZeroMQ itself would wrap a port that is too large round to another one.
    port_is_valid = ":" in address and (port == "*" or (port.isdecimal() and int(port) < 2**16))
    if not address or not (transport == "ipc" or (transport == "tcp" and port_is_valid)):
        raise UsageError(f"{endpoint!r} is not an endpoint; write tcp://HOST:PORT or ipc://PATH")
    if transport == "ipc" and not (zmq.has("ipc") and hasattr(system, "AF_UNIX")):
        raise UsageError(f"this system has no ipc://; use tcp://127.0.0.1:PORT for {endpoint}")
    try:
        yield
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise RunError(
                f"{endpoint} is already in use; stop what holds it, or choose another endpoint"
            ) from None
        # An address that is not up yet is no wrong config, and a supervisor should try again.
        kind = RunError if error.errno == zmq.EADDRNOTAVAIL else UsageError
        raise kind(f"cannot {action} {endpoint}: {zmq.strerror(error.errno or 0)}") from None


def _require_free(path: Path) -> None:
    """Raise if an ipc path holds a live socket or a user's file, which ZeroMQ would delete."""
    if not path.exists():
        return
    with system.socket(system.AF_UNIX) as probe:
        if not path.is_socket() or probe.connect_ex(str(path)) == 0:
            raise zmq.ZMQError(zmq.EADDRINUSE)
