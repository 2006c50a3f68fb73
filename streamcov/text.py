"""Bytes from a file or a pipe as whole lines of text, as soon as they arrive."""

import codecs
import functools
import io
import logging
import re
from collections.abc import Iterable, Iterator
from typing import IO

log = logging.getLogger(__name__)

BLOCK = 1 << 21  # bytes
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
    """Text that ends at a line's end, with every line ending as "\\n"; "" for an idle block."""
    decoder, rest = None, ""
    for block in blocks:
        if not block:
            yield ""
            continue
        decoder = decoder or _decoder(block)
        lines, newline, rest = (rest + decoder.decode(block)).rpartition("\n")
        if newline:
            yield lines + newline
    if decoder and (rest := rest + decoder.decode(b"", final=True)):
        yield rest.removesuffix("\n") + "\n"


def _decoder(start: bytes) -> io.IncrementalNewlineDecoder:
    if wide := next((name for mark, name in _WIDE.items() if re.match(mark, start)), None):
        characters = codecs.getincrementaldecoder(wide)("replace")
    else:
        characters = codecs.getincrementaldecoder("utf-8-sig")("streamcov.windows")
    return io.IncrementalNewlineDecoder(characters, translate=True)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 most often come from a Western Windows program."""
    assert isinstance(error, UnicodeDecodeError)
    _warn_once()
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


@functools.cache
def _warn_once() -> None:
    log.warning(
        "some text is not UTF-8 and is read as Windows-1252; if it looks wrong, save as UTF-8"
    )


codecs.register_error("streamcov.windows", _as_windows_1252)
