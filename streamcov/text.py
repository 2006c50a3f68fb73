"""Bytes from a file or a pipe as whole lines of text, as soon as they arrive."""

import codecs
import functools
import io
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from typing import IO

from streamcov.errors import UsageError

log = logging.getLogger(__name__)

BLOCK = 1 << 21  # bytes
MAX_LINE = 100_000_000  # characters
CONTROL = "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]"  # with those that turn text round
_WIDE = {  # by a byte-order mark, or else by the zero in the first letter
    rb"\xff\xfe\0\0|\0\0\xfe\xff": "utf-32",
    rb"\xff\xfe|\xfe\xff": "utf-16",
    rb"[\t-~]\0": "utf-16-le",
    rb"\0[\t-~]": "utf-16-be",
}


def file_blocks(file: IO[bytes]) -> Iterator[bytes]:
    while block := file.read(BLOCK):
        yield block


def whole_lines(blocks: Iterable[bytes]) -> Iterator[str]:
    return in_lines(decoded(blocks))


def decoded(blocks: Iterable[bytes]) -> Iterator[str]:
    """Decode each block, with every line ending as "\\n". An idle block yields ""."""
    decoder = None
    for block in blocks:
        decoder = decoder or (_decoder(block) if block else None)
        yield decoder.decode(block) if decoder and block else ""
    if decoder:
        yield decoder.decode(b"", final=True)


def in_lines(
    texts: Iterable[str], finish: Callable[[str], str] = lambda line: f"{line}\n"
) -> Iterator[str]:
    """Yield, for each text, the lines that it completes, which may be none.

    `finish` makes the last text, from a last line that has no end.
    """
    held, size = list[str](), 0
    for text in texts:
        lines, newline, rest = text.rpartition("\n")
        if size + (text.find("\n") if newline else len(text)) > MAX_LINE:
            raise UsageError(
                f"a line is longer than the limit of {MAX_LINE // 10**6} MB; "
                "give CSV, or JSON Lines, with one record a line"
            )
        yield "".join([*held, lines, newline]) if newline else ""
        if newline:
            held, size = [], 0
        held += [rest] if rest else []
        size += len(rest)
    if held:
        yield finish("".join(held))


def printable(text: object) -> str:
    """Return the text with its unprintable characters written as escapes."""
    if (text := str(text)).isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def without_controls(text: str) -> str:
    """Escape control characters for a file. Unlike `printable`, keep odd spaces and joiners."""
    return re.sub(CONTROL, lambda found: printable(found[0]), text)


def _decoder(start: bytes) -> io.IncrementalNewlineDecoder:
    if wide := next((name for mark, name in _WIDE.items() if re.match(mark, start)), None):
        characters = codecs.getincrementaldecoder(wide)("replace")
    else:
        characters = codecs.getincrementaldecoder("utf-8-sig")("streamcov.windows")
    return io.IncrementalNewlineDecoder(characters, translate=True)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Decode bytes that are not UTF-8 as Windows-1252, which is their likeliest encoding."""
    assert isinstance(error, UnicodeDecodeError)
    _warn_once()
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


@functools.cache
def _warn_once() -> None:
    log.warning(
        "some text is not UTF-8 and is read as Windows-1252; if it looks wrong, save as UTF-8"
    )


codecs.register_error("streamcov.windows", _as_windows_1252)
