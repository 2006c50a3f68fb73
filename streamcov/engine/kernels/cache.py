"""Compiled code on disk, with one file for each function and each set of argument types."""

import contextlib
import functools
import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

_IMPORT = re.compile(r"^(?:from|import) (streamcov[\w.]*)(?: import (\([^)]*|.*))?", re.MULTILINE)


def path_for(folder: Path, function: Callable[..., Any], *key: object) -> Path:
    """Return a path that changes with `key`, and with any source that `function` can read."""
    home = function.__module__
    digest = hashlib.sha256(_digest_of_sources(home) + repr(key).encode()).hexdigest()
    return folder / f"{home.rpartition('.')[2]}.{function.__name__}.{digest[:20]}.nbc"


def load(path: Path) -> Any:
    """Return what was saved, or None if the file is missing or damaged."""
    with contextlib.suppress(Exception):  # a file that was cut short can fail in any way
        return pickle.loads(path.read_bytes())


def save(path: Path, code: object) -> None:
    """Write the file in one step, since another process may be reading or writing it."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    with contextlib.suppress(OSError):  # as on a full disk; the next start compiles again
        try:
            draft.write_bytes(pickle.dumps(code))
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def note_sources(function: Callable[..., Any]) -> None:
    """Read a function's sources now, since an upgrade may replace them before it is compiled."""
    _digest_of_sources(function.__module__)


@functools.cache
def _digest_of_sources(home: str) -> bytes:
    """Return a digest of a module's source, and of all that it imports from this package."""
    sources, pending = dict[str, bytes](), [home]
    while pending:
        if (module := pending.pop()) not in sources:
            sources[module], imported = _source_of(module)
            pending += imported
    return hashlib.sha256(b"".join(sources[module] for module in sorted(sources))).digest()


@functools.cache
def _source_of(module: str) -> tuple[bytes, list[str]]:
    """Return a loaded module's source, and the names that it imports from this package."""
    if not (path := getattr(sys.modules.get(module), "__file__", None)):
        return b"", []
    source, imported = Path(path).read_bytes(), list[str]()
    for home, names in _IMPORT.findall(source.decode()):
        imported += home, *(f"{home}.{name}" for name in re.findall(r"\w+", names))
    return source, imported
