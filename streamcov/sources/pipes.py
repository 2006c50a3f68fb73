"""Standard input and named pipes, read as their bytes arrive."""

import os
from collections.abc import Iterator
from pathlib import Path

from streamcov.errors import RunError
from streamcov.text import BLOCK
from streamcov.transport.inbox import Inbox


def pipe_blocks(path: Path | None) -> Iterator[bytes]:
    """Yield what a pipe (None for standard input) delivers, and b"" whenever it is idle."""
    inbox = Inbox[bytes](4)
    inbox.fill(_read(path))  # in a thread, since not every system can time out on a pipe
    while (blocks := inbox.take(1)) != [b""]:
        yield b"".join(blocks)


def _read(path: Path | None) -> Iterator[bytes]:
    try:
        descriptor = 0 if path is None else os.open(path, os.O_RDONLY)
        while block := os.read(descriptor, BLOCK):
            yield block
    except OSError as error:
        raise RunError(f"cannot read {path or 'standard input'}: {error.strerror}") from None
    yield b""  # marks the end
