"""Answers a REP socket's requests from a thread, so that the run never waits for them."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

import zmq

from streamcov.transport.inbox import IDLE

LINGER = 10  # seconds


@contextlib.contextmanager
def responding(
    socket: zmq.Socket[bytes], reply: Callable[[list[bytes]], list[bytes]], quiet: float = 0
) -> Iterator[None]:
    """Serve on a thread. On exit, go on until idle for `quiet` seconds, or for LINGER at most."""
    ending = threading.Event()

    def answer(seconds: float) -> bool:
        if asked := bool(socket.poll(int(seconds * 1000))):
            # ZeroMQ drops a malformed request only now, and would then wait for the next.
            with contextlib.suppress(zmq.Again):
                socket.send_multipart(reply(socket.recv_multipart(zmq.NOBLOCK)))
        return asked

    def serve() -> None:
        while not ending.is_set():
            answer(IDLE)
        deadline = time.monotonic() + LINGER
        while answer(quiet) and time.monotonic() < deadline:
            pass

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ending.set()
        thread.join()
