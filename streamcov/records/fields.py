"""The `fields` setting: flat records picked out of nested JSON."""

import logging
import re
from typing import Any

from streamcov.config.source import SourceSettings
from streamcov.errors import UsageError, listed
from streamcov.records.batch import spelling

log = logging.getLogger(__name__)

Path = tuple[str, ...]
MAX_NOTICES = 10  # each for another shape of message


class Fields:
    """Paths into nested JSON. A dot parts the steps: a name, an index, or * for each item."""

    def __init__(self, source: SourceSettings) -> None:
        self._paths = {column: _path(text) for column, text in (source.fields or {}).items()}
        labels = {spelling(name, self._paths) for name in source.label_columns}
        self._values = [column for column in self._paths if column not in labels]
        self._reads_arrays = reads_arrays(source)
        self._noticed: set[str] = set()
        if not self._values:
            raise UsageError("fields picks nothing but the key and the time; add what to watch")
        arrays = [_last_array(path) for path in self._paths.values()]
        if any(max(arrays, key=len)[: len(array)] != array for array in arrays):
            raise UsageError("fields can use * on one array, or on arrays within it, not on two")

    def records(self, message: Any) -> list[dict[str, Any]]:
        """Return the records in a message. A greeting or a heartbeat has none."""
        parts = message if type(message) is list and not self._reads_arrays else [message]
        found = (record for part in parts for record in _pick(part, self._paths))
        records = [record for record in found if any(name in record for name in self._values)]
        if not records and len(self._noticed) < MAX_NOTICES:
            self._notice(parts[0] if parts else None)
        return records

    def _notice(self, message: Any) -> None:
        """Log an ignored message's field names. Its values may repeat a secret."""
        shape = listed(message) if type(message) is dict and message else "no names"
        if shape not in self._noticed:
            self._noticed.add(shape)
            log.info("ignoring messages in which fields finds no value; one has %s", shape)


def reads_arrays(source: SourceSettings) -> bool:
    """Return whether `fields` takes an array as one message, and not as a list of messages."""
    firsts = (_path(text)[0] for text in (source.fields or {}).values())
    return any(step == "*" or _is_place(step) for step in firsts)


def _pick(value: Any, paths: dict[str, Path]) -> list[dict[str, Any]]:
    shared, inner, items = {}, {}, None
    for column, path in paths.items():
        steps = path[: path.index("*")] if "*" in path else path
        try:
            found = _follow(value, steps)
        except LookupError:
            continue
        if steps is path:
            shared[column] = found
        elif type(found) is list:
            items, inner[column] = found, path[len(steps) + 1 :]
    if items is None:
        return [shared]
    return [shared | record for item in items for record in _pick(item, inner)]


def _follow(value: Any, steps: Path) -> Any:
    for step in steps:
        if type(value) is dict:
            value = value[step]
        elif type(value) is list and _is_place(step):
            value = value[int(step)]
        else:
            raise LookupError
    return value


def _path(text: str) -> Path:
    steps = tuple(step.replace("\\.", ".") for step in re.split(r"(?<!\\)\.", text))
    if not all(steps):
        raise UsageError(f"fields: {text!r} is not a path; write it as data.price or data.*.price")
    return steps


def _is_place(step: str) -> bool:
    return step.removeprefix("-").isdecimal()


def _last_array(path: Path) -> Path:
    return path[: len(path) - path[::-1].index("*")] if "*" in path else ()
