"""What a store's state came from, and the refusal to go on with anything else."""

import hashlib
import json
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct

from streamcov.io.text import BLOCK
from streamcov.pipeline.errors import UsageError
from streamcov.pipeline.settings import TABLES, Settings, table_of

_ADVICE = "or name another store to start afresh"


class Fingerprint(Struct, frozen=True):
    """Of a source file, as it was when a run last opened it."""

    size: int
    sha256: str
    first_row: int  # the one judged first, which in a newest-first file is the last


def fixed_settings(settings: Settings) -> dict[str, Any]:
    """Those that shape the state, as JSON has them."""
    tables = settings.model, settings.monitor, settings.incidents
    values = {name: getattr(table, name) for table in tables for name in table.__struct_fields__}
    values |= {name: getattr(settings.source, name) for name in ("key", "decimal", "sheet")}
    return dict(msgspec.json.decode(msgspec.json.encode(values)))


def require_settings(store: Path, stored: dict[str, Any], settings: Settings) -> None:
    """A setting that is newer than the store counts as having had its default."""
    differences = []
    for name, value in fixed_settings(settings).items():
        was = stored.get(name, msgspec.to_builtins(getattr(TABLES[table_of(name)](), name)))
        if _shown(was) != _shown(value):
            differences.append(f"{name} was {_shown(was)} and is now {_shown(value)}")
    if differences:
        raise UsageError(
            f"{store} was made with other settings: {', '.join(differences)}; "
            f"change back, {_ADVICE}"
        )


def fingerprint(file: Path, first_row: int, size: int | None = None) -> Fingerprint:
    """Of the file's first `size` bytes, or of all."""
    digest, left = hashlib.sha256(), file.stat().st_size if size is None else size
    with file.open("rb") as content:
        while block := content.read(min(BLOCK, left)):
            digest.update(block)
            left -= len(block)
        return Fingerprint(content.tell(), digest.hexdigest(), first_row)


def require_file(store: Path, stored: Fingerprint | None, file: Path, first_row: int) -> None:
    """The file may have grown at its end, and that is all."""
    if stored is None:
        raise UsageError(
            f"{store} has followed a live source, so it has no place in {file}; "
            f"go on with a live source, {_ADVICE}"
        )
    if fingerprint(file, first_row, stored.size) != stored:
        raise UsageError(
            f"{file} is not the file that {store} was reading: it was replaced or changed, or is "
            f"read in another order; put that back, {_ADVICE}"
        )


def _shown(value: Any) -> str:
    return "unset" if value in (None, [], ()) else json.dumps(value, sort_keys=True)
