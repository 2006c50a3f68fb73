"""Standard input and named pipes, read as their bytes arrive."""

import os
import threading
from collections.abc import Iterator
from pathlib import Path

from streamcov.errors import RunError
from streamcov.text import BLOCK
from streamcov.transport.inbox import Inbox


def pipe_blocks(path: Path | None) -> Iterator[bytes]:
    """Yield what a pipe (None for standard input) delivers, and b"" whenever it is idle."""
    inbox = Inbox[bytes](4)

    def pump() -> None:  # in a thread, since not every system can wait on a pipe with a time-out
        try:
            descriptor = 0 if path is None else os.open(path, os.O_RDONLY)
            while block := os.read(descriptor, BLOCK):
                inbox.put(block)
            inbox.put(b"")
        except OSError as error:
            inbox.put(RunError(f"cannot read {path or 'standard input'}: {error.strerror}"))

    threading.Thread(target=pump, daemon=True).start()
    while (blocks := inbox.take(1)) != [b""]:
        yield b"".join(blocks)
