"""JSON messages, or lines, as records."""

import json
import math
from collections.abc import Iterable
from typing import Any

import msgspec

from streamcov.config.settings import MB, Settings, SourceSettings
from streamcov.records.fields import Fields
from streamcov.records.number_format import NumberFormat
from streamcov.records.raw import Objects

MAX_DEPTH = 64  # of objects and arrays within each other
_TOO_DEEP = f"it is nested more than {MAX_DEPTH} deep"
_decode_flat = msgspec.json.Decoder(dict[str, float | int | str | bool | None]).decode


class Parser:
    """A message is one object or an array of them, unless `fields` says where its records are."""

    def __init__(
        self, source: SourceSettings, number_format: NumberFormat, most: float = math.inf
    ) -> None:
        self._number_format, self._most = number_format, most
        self._fields = Fields(source) if source.fields else None

    @classmethod
    def for_feed(cls, settings: Settings) -> "Parser":
        number_format = NumberFormat(settings.source, feed=True)
        return cls(settings.source, number_format, settings.limits.max_message_mb * MB)

    def parse(self, messages: Iterable[bytes] | Iterable[str] = ()) -> Objects:
        batch = Objects([], {}, self._number_format)
        append, most = batch.records.append, -1 if self._fields else self._most
        for message in messages:
            if len(message) <= most:
                try:  # the usual message needs none of the care that others do
                    append(_decode_flat(message))
                    continue
                except (msgspec.DecodeError, ValueError):
                    pass
            self.add(batch, message)
        return batch

    def add(self, batch: Objects, message: bytes | str) -> None:
        if len(message) > self._most:
            sizes = f"{len(message) / MB:.3g} MB, and max_message_mb is {self._most / MB:g}"
            return _refuse(batch, f"it is too large: {sizes}")
        try:
            try:
                value = msgspec.json.decode(message)
            except (msgspec.DecodeError, UnicodeError):
                value = _decode_leniently(message)
        except RecursionError:
            return _refuse(batch, _TOO_DEEP)
        except ValueError as error:
            return _refuse(batch, f"it is not valid JSON ({error})")
        if len(message) > 2 * MAX_DEPTH and _is_too_deep(message, value):
            return _refuse(batch, _TOO_DEEP)
        if self._fields:
            value = self._fields.records(value)
        for record in value if type(value) is list else (value,):
            if type(record) is dict:
                batch.records.append(record)
            else:
                _refuse(batch, "it is not a JSON object")


def _decode_leniently(message: bytes | str) -> Any:
    """Python writes NaN and Infinity into JSON, and they should spoil only their own record."""
    value = json.loads(message)
    json.dumps(value, ensure_ascii=False).encode()  # refuses half of a surrogate pair
    return value


def _is_too_deep(message: bytes | str, value: Any) -> bool:
    text = message.encode() if isinstance(message, str) else message
    if text.count(b"{") + text.count(b"[") <= MAX_DEPTH:
        return False
    level = [value] if type(value) in (dict, list) else []
    for _ in range(MAX_DEPTH):
        inner = (outer.values() if type(outer) is dict else outer for outer in level)
        level = [item for items in inner for item in items if type(item) in (dict, list)]
    return bool(level)


def _refuse(batch: Objects, reason: str) -> None:
    batch.unreadable[len(batch.records)] = reason
    batch.records.append({})
