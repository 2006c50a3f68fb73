"""`[[overrides]]`: which settings may differ between streams, and which globs match none."""

import logging
from collections.abc import Callable, Collection, Mapping
from typing import Any

from streamcov.config.settings import TABLES, Override, Settings, table_of
from streamcov.errors import UsageError, quoted

log = logging.getLogger(__name__)

_OWN_TABLES = ("model", "monitor", "alerts", "incidents")
# All streams are read from the same columns, and into the same spans.
_SHARED: dict[str, Callable[[Settings], object]] = {
    "targets": lambda settings: settings.model.targets,
    "features": lambda settings: settings.model.features,
    "separately": lambda settings: settings.model.separately,
    "every": lambda settings: settings.model.span_seconds,
    "the column of when": lambda settings: getattr(settings.model.condition, "column", None),
    "whether aggregate is count": lambda settings: settings.model.aggregate == "count",
}


def overrides_of(
    tables: object, rest: Settings, settings_with: Callable[[dict[str, Any]], Settings]
) -> tuple[Override, ...]:
    """Check the overrides' tables. `settings_with` puts one's values over those of the `rest`."""
    if not isinstance(tables, list | tuple) or not all(isinstance(t, Mapping) for t in tables):
        raise UsageError("overrides must be a list of tables; write [[overrides]] above each")
    overrides = []
    for values in map(dict, tables):
        if not (isinstance(glob := values.pop("streams", None), str) and glob):
            raise UsageError(
                'each of the overrides needs streams, as one glob such as "db-*", and no list'
            )
        try:
            _require_own(values)
            _require_shared(settings := settings_with(values), rest)
        except UsageError as error:
            raise UsageError(f"the override for {quoted(glob)}: {error}") from None
        overrides.append(Override(glob, settings))
    return tuple(overrides)


def warn_of_unmatched(settings: Settings, matched: Collection[int]) -> None:
    """Log each override whose place is not among those that are `matched`."""
    for place, override in enumerate(settings.overrides):
        if place not in matched:
            earlier = ", or only those that an earlier one takes" if place else ""
            log.warning(
                "the override for %s matches no stream%s", quoted(override.streams), earlier
            )


def _require_own(values: Mapping[str, Any]) -> None:
    for name in values:
        if name in TABLES and isinstance(values[name], Mapping):
            raise UsageError(f"write the settings of [{name}] directly under [[overrides]]")
        if name not in ("preset", "silent_after") and table_of(name) not in _OWN_TABLES:
            raise UsageError(
                f"{name} cannot differ between streams; set it under [{table_of(name)}]"
            )


def _require_shared(own: Settings, rest: Settings) -> None:
    for name, value_in in _SHARED.items():
        if value_in(own) != value_in(rest):
            raise UsageError(
                f"{name} cannot differ between streams; set it for all, or start a second run"
            )
