"""Tells when a stream cannot alert, whatever the cause, and when it can again."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.config.settings import Settings
from streamcov.core.block import Floats, Integers
from streamcov.core.events import status_details
from streamcov.core.stage import ArrayState, Stage
from streamcov.core.statuses import BLIND, IDLE, SKIPPED, WARMUP
from streamcov.core.verdicts import Notes, VerdictBlock
from streamcov.engine.kernels.jit import compiled, kernel
from streamcov.prepare.stages import warm_up_rows

# A stream is deaf once 26 of its last 50 rows could not alert, until that is down to 5.
RECENT, DEAF, HEARING = 50, 26, 5
HOPELESS = 30  # times the width of a useless band, from which one row makes it deaf
HEARD, LOST, UNSEEN, UNREADY, SWAMPED = range(5)  # why a row could not alert
_WHY = {
    LOST: (
        "most of its records are being skipped",
        "the log says why; mend the feed or the config",
    ),
    UNSEEN: ("its threshold is mostly infinite", "the status blind says why"),
    UNREADY: (
        "most of its rows lack the past that they are judged by",
        "wait for any new warm-up to end; or check max_gap, season and the records' times",
    ),
    SWAMPED: (
        "a wild value in its window has made the threshold too high for any reading to pass",
        "set reject_above or a preset, or name that value in missing",
    ),
}
_STREAM = np.dtype(
    [
        *(("rows", "i8"), ("unheard", "i8")),  # the second counts those in `recent`
        *(("is_deaf", "?"), ("has_judged", "?"), ("is_swamped", "?"), ("is_hopeless", "?")),
        ("recent", "i1", (RECENT,)),
        ("starting", "i8"),  # 1 after a rest, and one more for each row of warm-up since
    ]
)


class State(NamedTuple):
    streams: NDArray[Any]


class DeafTracker(ArrayState[State], Stage[VerdictBlock, VerdictBlock]):
    name = "deafness"

    def __init__(self, settings: Settings) -> None:
        super().__init__(State(np.zeros(0, _STREAM)))
        by_clock = isinstance(settings.model.season, str)  # whose first period has unknown length
        self._patience = 2**62 if by_clock else 3 * warm_up_rows(settings) + 2 * RECENT
        self._uses_cost = "cost" in settings.alerts.checks

    def process(self, block: VerdictBlock) -> VerdictBlock:
        deaf, changes = np.empty(len(block), bool), np.zeros(len(block), np.int8)
        useless = block.useless if self._uses_cost and block.useless is not None else _NEVER
        columns = block.key, block.status, block.threshold, block.unit, useless
        if not _follow(self.state.streams, self._patience, *columns, deaf, changes):
            return block.replace(deaf=deaf)
        at = changes.nonzero()[0]
        notes = Notes("status", at, partial(_details, changes[at].tolist()))
        return block.replace(deaf=deaf, notes=(*block.notes, notes))


_NEVER = np.zeros((0, 0))


def _details(changes: list[int], _: list[str]) -> Iterator[dict[str, Any]]:
    for change in changes:
        if change < 0:
            yield status_details("hearing", "it can alert again")
        else:
            yield status_details("deaf", f"it cannot alert: {_WHY[change][0]}", _WHY[change][1])


@compiled
def _follow(
    streams: NDArray[Any],
    patience: int,
    keys: Integers,
    status: NDArray[np.int8],
    threshold: Floats,
    unit: Floats,
    useless: Floats,
    deaf: NDArray[np.bool_],
    changes: NDArray[np.int8],
) -> bool:
    """Return whether any stream changed. `changes` gets why one went deaf, or −1 as it hears."""
    has_changed = False
    for i, key in enumerate(keys):
        stream = streams[key]
        if _is_resting(stream, status[i]):
            deaf[i] = stream.is_deaf
            continue
        if len(useless) and 0 <= threshold[i] < math.inf:
            radius = math.sqrt(threshold[i])
            stream.is_swamped = _is_too_wide(radius, unit[i], useless[i])
            is_extreme = _is_too_wide(radius / HOPELESS, unit[i], useless[i])
            is_unnoticed = not stream.has_judged  # a wild value in the warm-up raised no alert
            stream.is_hopeless |= is_extreme or is_unnoticed
            stream.is_hopeless &= stream.is_swamped
        cause, slot = _cause(stream, status[i], patience), stream.rows % RECENT
        is_unheard = cause != HEARD and not stream.is_hopeless
        stream.unheard += int(is_unheard) - int(stream.recent[slot])
        stream.rows, stream.recent[slot] = stream.rows + 1, is_unheard
        deaf[i] = stream.is_hopeless or stream.unheard >= (HEARING + 1 if stream.is_deaf else DEAF)
        if deaf[i] != stream.is_deaf:
            changes[i], stream.is_deaf, has_changed = cause if deaf[i] else -1, deaf[i], True
    return has_changed


@kernel
def _is_resting(stream: Any, status: int) -> bool:
    """Return whether a row is idle, or among the first warm-up rows after an idle one."""
    if status == IDLE:
        stream.starting = max(stream.starting, 1)
        return True
    if status == WARMUP and stream.has_judged and stream.starting:
        stream.starting += 1
        return bool(stream.starting <= RECENT)
    stream.starting *= status == SKIPPED
    return False


@kernel
def _is_too_wide(radius: float, unit: Floats, useless: Floats) -> bool:
    is_too_wide = False
    for j in range(len(unit)):
        is_too_wide |= radius * unit[j] > useless[j]
    return is_too_wide


@kernel
def _cause(stream: Any, status: int, patience: int) -> int:
    """Return why a row could not alert. The first warm-up is no trouble, unless it never ends."""
    if status == WARMUP:
        return UNREADY if stream.has_judged or stream.rows > patience else HEARD
    if status == SKIPPED:
        return LOST
    stream.has_judged = True
    return SWAMPED if stream.is_swamped else UNSEEN if status == BLIND else HEARD
