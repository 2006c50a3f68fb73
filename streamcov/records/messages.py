"""JSON messages, or lines, as records."""

import contextlib
import functools
import json
import math
import re
from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import msgspec

from streamcov.config.run import MB
from streamcov.config.settings import Settings
from streamcov.config.source import SourceSettings
from streamcov.records.fields import Fields
from streamcov.records.number_format import NumberFormat
from streamcov.records.objects import Objects, UniformObjects

MAX_DEPTH = 64  # of objects and arrays within each other
_TOO_DEEP = f"it is nested more than {MAX_DEPTH} deep"
MANY, MAX_NAMES = 32, 64  # messages, and names in each, for which a decoder is generated
_NUMBER = re.compile(rb'\s*"?([-+]?[0-9.][-+0-9.,eE]{0,50})"?[\s\0]*')
_Plain = float | int | str | bool | None
_decode_flat = msgspec.json.Decoder(dict[str, _Plain]).decode


class Parser:
    """A parser of JSON messages: an object, an array of them, or what `fields` picks out."""

    def __init__(
        self,
        source: SourceSettings,
        number_format: NumberFormat,
        most: float = math.inf,
        takes_numbers: bool = False,
    ) -> None:
        self._number_format, self._most, self._takes_numbers = number_format, most, takes_numbers
        self._fields, self._columns = Fields(source) if source.fields else None, source.columns

    @classmethod
    def for_feed(cls, settings: Settings, takes_numbers: bool = False) -> "Parser":
        """If it `takes_numbers`, a message that is a bare number becomes the field `value`."""
        source, most = settings.source, settings.limits.max_message_mb * MB
        return cls(source, NumberFormat(source, feed=True), most, takes_numbers)

    def parse(
        self, messages: Sequence[bytes] | Sequence[str], counts: list[int] | None = None
    ) -> Objects | UniformObjects:
        """Parse messages. `counts` has a 1 for each, and is left with its number of records."""
        if len(messages) >= MANY and not self._fields and max(map(len, messages)) <= self._most:
            with contextlib.suppress(msgspec.DecodeError, ValueError):
                return self._uniform(messages)
        batch = self.empty()
        append, most = batch.records.append, -1 if self._fields else self._most
        for at, message in enumerate[Any](messages):
            if len(message) <= most:
                try:  # the usual message needs none of the care that others do
                    append(_decode_flat(message))
                    continue
                except (msgspec.DecodeError, ValueError):
                    pass
            before = len(batch)
            self.add(batch, message)
            if counts:
                counts[at] = len(batch) - before
        return batch

    def empty(self) -> Objects:
        return Objects([], {}, self._number_format)

    def _uniform(self, messages: Sequence[bytes] | Sequence[str]) -> UniformObjects:
        """Parse flat objects that all have the names of the first, and raise for any other."""
        names = tuple(_decode_flat(messages[0]))
        rows = map(msgspec.structs.astuple, map(_decoder_for(names), messages))
        return UniformObjects([*names], [*chain.from_iterable(rows)], {}, self._number_format)

    def add(self, batch: Objects, message: bytes | str) -> None:
        if len(message) > self._most:
            sizes = f"{len(message) / MB:.3g} MB, and max_message_mb is {self._most / MB:g}"
            return _refuse(batch, f"it is too large: {sizes}")
        if self._takes_numbers and type(message) is bytes and (bare := _NUMBER.fullmatch(message)):
            message = b'{"value": "%s"}' % bare[1]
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
        is_list = type(value) is list and not (self._columns and _is_a_row(value))
        for record in value if is_list else (value,):
            if type(record) is dict:
                batch.records.append(record)
            elif self._columns and type(record) is list:
                batch.records.append(dict(zip(self._columns, record, strict=False)))
            else:
                _refuse(batch, "it is not a JSON object")


@functools.lru_cache(16)
def _decoder_for(names: tuple[str, ...]) -> Callable[[bytes | str], Any]:
    if not 0 < len(names) <= MAX_NAMES:
        raise ValueError("such objects are not worth a decoder of their own")
    fields = {f"field{place}": name for place, name in enumerate(names)}
    types: list[Any] = [(field, _Plain) for field in fields]
    kind = msgspec.defstruct("Record", types, rename=fields, forbid_unknown_fields=True, gc=False)
    return msgspec.json.Decoder(kind).decode


def _is_a_row(items: list[Any]) -> bool:
    return bool(items) and type(items[0]) not in (dict, list)


def _decode_leniently(message: bytes | str) -> Any:
    """Decode JSON with Python's NaN and Infinity, so that they spoil only their own record."""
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
