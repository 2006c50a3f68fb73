"""`direction` and `min_change`: which of a target's errors may alert."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from streamcov.config.alerts import amount_and_share
from streamcov.config.settings import Settings
from streamcov.core.block import Flags, Floats, Integers
from streamcov.core.keys import Keys, TargetsOf
from streamcov.core.stage import ArrayState
from streamcov.engine.kernels.jit import kernel
from streamcov.engine.settings import SIGNS
from streamcov.records.batch import spelling


class Filters(NamedTuple):
    sign: NDArray[np.int8]  # [key, target]
    min_change: Floats  # [key, target, 2]: an amount, and a share of the expected value
    is_known: Flags  # by key: whether those have been looked up


class StreamFilters(ArrayState[Filters]):
    """They follow from the settings and a stream's name, so they are never saved."""

    name = "filters"

    def __init__(self, settings: Settings, keys: Keys, targets_of: TargetsOf) -> None:
        shape = 0, len(settings.model.targets)
        changes = np.zeros((*shape, 2))
        super().__init__(Filters(np.zeros(shape, np.int8), changes, np.zeros(0, bool)))
        self._alerts, self._keys, self._targets_of = settings.alerts, keys, targets_of
        self._is_off = self._alerts.direction == "both" and not self._alerts.min_change

    def look_up(self, keys: Integers) -> None:
        """Fill in the filters of any of these streams that is new."""
        state, alerts = self.state, self._alerts
        for key in () if self._is_off else set(keys[~state.is_known[keys]].tolist()):
            if not (targets := self._targets_of(stream := self._keys.names[key])):
                continue
            ways = by_target(alerts.direction, "both", stream, targets)
            state.sign[key], state.is_known[key] = [SIGNS[way] for way in ways], True
            changes = by_target(alerts.min_change, 0.0, stream, targets)
            state.min_change[key] = [*map(amount_and_share, changes)]

    def save(self, keys: Integers) -> list[bytes]:
        return [b""] * len(keys)

    def inherit(self, old: Self, keys: Integers) -> None:
        """They are looked up again."""


def by_target(setting: Any, default: Any, stream: str, targets: tuple[str, ...]) -> list[Any]:
    """Return a setting for each target.

    A table may name a lone one by the end of its stream's name.
    """
    if not isinstance(setting, dict):
        return [setting] * len(targets)
    values = dict.fromkeys(targets, default)
    for name in sorted(setting, key=len):
        if len(targets) == 1 and f"/{stream}".casefold().endswith(f"/{name}".casefold()):
            values[targets[0]] = setting[name]
        elif (target := spelling(name, targets)) is not None:
            values[target] = setting[name]
    return [*values.values()]


@kernel
def passes(filters: Filters, key: int, column: int, change: float, expected: float) -> bool:
    if column >= filters.sign.shape[1]:  # a feature
        return True
    is_wanted_way = filters.sign[key, column] * change >= 0
    return bool(is_wanted_way and abs(change) >= least_change(filters, key, column, expected))


@kernel
def least_change(filters: Filters, key: int, target: int, expected: float) -> float:
    amount, share = filters.min_change[key, target, 0], filters.min_change[key, target, 1]
    return float(share * abs(expected) if share else amount)
