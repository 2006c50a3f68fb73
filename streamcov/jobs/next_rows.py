"""Reads the record that `Pipeline.forecast` is given, which lacks the targets."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from streamcov.config.source import parts_of
from streamcov.core.block import Floats
from streamcov.errors import UsageError
from streamcov.records.objects import Objects
from streamcov.records.reader import Reader
from streamcov.sources.objects import RecordParser

ANY_TIME = 1e9


def next_rows(
    reader: Reader, parser: RecordParser, record: Mapping[str, Any] | None
) -> Iterator[tuple[str, Floats, float]]:
    """Yield each stream that the record is for, with its inputs, and its time or NaN.

    The inputs are the features, followed under `when` by whether it holds, which is the default.
    """
    settings, source = reader.settings, reader.settings.source
    batch = parser.parse({} if record is None else record)
    given = {name: cell for name, cell in [*batch.records, {}][0].items() if cell is not None}
    has_time = any(name in given for name in (source.time, *parts_of(source.time or "")))
    tested = [name for _, name in settings.tested_columns()]
    has_state = bool(tested) and tested[0] in given.keys() - {*reader.watched}
    unknown = reader.watched if has_state else (*reader.watched, *tested)
    made_up: dict[str, Any] = {name: 1 for name in unknown if name not in settings.model.features}
    made_up |= {source.time: ANY_TIME} if source.time and not has_time else {}
    if source.pivot and source.values:
        made_up |= {source.pivot: reader.watched[0], source.values: 1}
    (own := Reader(settings)).take_columns_of(reader)  # since a reader learns from what it reads
    parsed = own.peek(Objects([given | made_up], {}, batch.number_format))

    if source.key and not all(name in given for name in parts_of(source.key)):
        raise UsageError(f"a forecast needs a record with its key, {source.key!r}")
    names, alone = settings.model.features, Objects([given], {}, batch.number_format)
    features = alone.matrix(names)[0] if names else np.zeros(0)
    if len(lacking := np.flatnonzero(~np.isfinite(features))):
        raise UsageError(f"a forecast needs a number for the feature {names[lacking[0]]!r}")
    for stream, time, values in zip(
        parsed.streams, parsed.time.tolist(), parsed.values, strict=True
    ):
        own_settings = settings.of_stream(stream)
        if own_settings.monitor.is_joint:
            raise UsageError("rule joint judges all columns together, so it has no forecast")
        if has_time and math.isnan(time) and own_settings.clock_settings:
            raise UsageError(f"the record's time {source.time!r} cannot be read")
        if own_settings.model.takes_ratios and np.any(features <= 0):
            raise UsageError(
                "a forecast takes each feature as its column has it: a price, not a return"
            )
        state = [values[-1] if has_state else 1.0] if settings.model.when else []
        yield stream, np.r_[features, state], time if has_time else math.nan
