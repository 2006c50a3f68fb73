"""Opening ZeroMQ sockets, with failures that say what to do."""

import contextlib
import socket as system
from collections.abc import Iterator
from pathlib import Path

import zmq

from streamcov.pipeline.errors import RunError, UsageError

Socket = zmq.Socket[bytes]


@contextlib.contextmanager
def opened(kind: int) -> Iterator[Socket]:
    """A socket with a context of its own, so that leaving waits out the socket's linger time."""
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = 0
        yield socket


def bind(socket: Socket, endpoint: str) -> str:
    """Returns the endpoint with any wildcard filled in."""
    with _explained("bind", endpoint):
        if endpoint.startswith("ipc://"):
            _require_free(Path(endpoint.removeprefix("ipc://")))
        socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(socket: Socket, endpoint: str) -> None:
    with _explained("connect to", endpoint):
        socket.connect(endpoint)


def waiting(socket: Socket) -> Iterator[bytes]:
    """The last frame of each message that has already arrived. Frames before it are a topic."""
    with contextlib.suppress(zmq.Again):
        while True:
            yield socket.recv_multipart(zmq.NOBLOCK)[-1]


@contextlib.contextmanager
def _explained(action: str, endpoint: str) -> Iterator[None]:
    transport, _, address = endpoint.partition("://")
    port = address.rpartition(":")[2]
    # ZeroMQ itself would wrap a port that is too large round to another one.
    port_is_valid = ":" in address and (port == "*" or (port.isdecimal() and int(port) < 2**16))
    if not address or not (transport == "ipc" or (transport == "tcp" and port_is_valid)):
        raise UsageError(f"{endpoint!r} is not an endpoint; write tcp://HOST:PORT or ipc://PATH")
    try:
        yield
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise RunError(
                f"{endpoint} is already in use; stop what holds it, or choose another endpoint"
            ) from None
        raise UsageError(f"cannot {action} {endpoint}: {zmq.strerror(error.errno or 0)}") from None


def _require_free(path: Path) -> None:
    """ZeroMQ deletes whatever is at an ipc path, be it a live socket or a user's file."""
    if not path.exists():
        return
    with system.socket(system.AF_UNIX) as probe:
        if not path.is_socket() or probe.connect_ex(str(path)) == 0:
            raise zmq.ZMQError(zmq.EADDRINUSE)
