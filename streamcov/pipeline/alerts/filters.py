"""`direction` and `min_change`: which of a target's errors may alert."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from streamcov.config.settings import Settings
from streamcov.engine.kernels.jit import kernel
from streamcov.errors import UsageError, hint
from streamcov.pipeline.keys import Keys
from streamcov.records.batch import spelling
from streamcov.records.block import Floats, Integers

_SIGNS = {"both": 0, "up": 1, "down": -1}


class Filters(NamedTuple):
    """Indexed [row, target]. Mostly all rows share one."""

    sign: Integers
    min_change: Floats


def filters_for(settings: Settings, keys: Keys) -> Callable[[Integers], Filters]:
    """Those of rows with given keys. Under `separately`, a stream's name ends in its target's."""
    alerts, targets = settings.alerts, settings.model.targets
    tables = [table for table in (alerts.direction, alerts.min_change) if isinstance(table, dict)]

    def of_targets(names: tuple[str, ...], strict: bool) -> tuple[list[int], list[float]]:
        ways = _by_target("direction", alerts.direction, "both", names, strict)
        return [_SIGNS[way] for way in ways], _by_target(
            "min_change", alerts.min_change, 0.0, names, strict
        )

    if not (tables and settings.model.separately):
        signs, changes = of_targets(targets, strict=True)
        shared = Filters(np.array([signs], np.int64), np.array([changes], float))
        return lambda _: shared

    @functools.lru_cache(settings.limits.max_streams)
    def of_stream(stream: str) -> tuple[list[int], list[float]]:
        named = (
            n
            for table in tables
            for n in table
            if f"/{stream}".casefold().endswith(f"/{n}".casefold())
        )
        return of_targets((max(named, key=len, default=stream),), strict=False)

    def of_rows(key: Integers) -> Filters:
        distinct, which = np.unique(key, return_inverse=True)
        found = np.reshape([of_stream(keys.names[k]) for k in distinct.tolist()], (-1, 2))[which]
        return Filters(found[:, :1].astype(np.int64), found[:, 1:].astype(float))

    return of_rows


def _by_target(
    name: str, setting: Any, default: Any, targets: tuple[str, ...], strict: bool
) -> list[Any]:
    if not isinstance(setting, dict):
        return [setting] * len(targets)
    values = dict.fromkeys(targets, default)
    for given, value in setting.items():
        if (target := spelling(given, targets)) is not None:
            values[target] = value
        elif strict:
            raise UsageError(f"{name}: there is no target {given!r}; {hint(given, targets)}")
    return [*values.values()]


@kernel
def sign_of(filters: Filters, i: int, target: int) -> int:
    sign: int = filters.sign[min(i, len(filters.sign) - 1), target]
    return sign


@kernel
def passes(filters: Filters, i: int, column: int, change: float) -> bool:
    if column >= filters.sign.shape[1]:  # a feature
        return True
    least: float = filters.min_change[min(i, len(filters.sign) - 1), column]
    return sign_of(filters, i, column) * change >= 0 and abs(change) >= least
