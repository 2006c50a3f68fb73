"""The events that tell of single rows: alerts, verdicts, and records that were skipped."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamcov.checks import CHECK_NAMES
from streamcov.config.settings import Settings
from streamcov.core.block import (
    BEHIND,
    CORRECTED,
    LATE,
    NO_RATE,
    NO_RECORD,
    NO_STATE,
    STRAY,
    Integers,
)
from streamcov.core.events import status_details
from streamcov.core.statuses import SKIPPED, STATUSES
from streamcov.core.verdicts import Notes, VerdictBlock
from streamcov.pipeline.results import BatchResult
from streamcov.records.batch import Fault
from streamcov.records.parsed import ParsedBatch

_FAULTS = {
    LATE: Fault(
        "late",
        "it is late: a later record, or the clock, has closed its span; sort a file with late sort",
    ),
    BEHIND: Fault("late", "it is late: its stream has had a later record"),
    STRAY: Fault("time", "its time is far from those of its stream's other records"),
    NO_STATE: Fault("when", "the column of when has had no value for this span"),
    NO_RATE: Fault("time", "its time is not after the last record's, so it has no rate"),
    CORRECTED: Fault("counter", "a total was corrected, so its increase is not known"),
}
_UNUSABLE = "its transformed or lagged values are too large, or come from a bad record"


class SkipLimit(NamedTuple):
    """Keeps a flood of bad records from becoming a flood of events."""

    number: Callable[[Integers], Integers]  # given their keys, counts them from 1
    last: int  # the number of the last that is told, which also has the remedy
    remedy: str


def skipped_notes(block: VerdictBlock, parsed: ParsedBatch, limit: SkipLimit) -> Notes:
    at = (block.status == SKIPPED).nonzero()[0]
    numbers = limit.number(block.key[at])
    at, numbers, details = at[numbers <= limit.last], numbers[numbers <= limit.last], []
    for place, number in zip(at.tolist(), numbers.tolist(), strict=True):
        remedy = limit.remedy if number == limit.last else None
        details.append(status_details("skipped", skip_reason(parsed, block, place).text, remedy))
    return Notes("status", at, lambda _: details)


def skip_reason(parsed: ParsedBatch, block: VerdictBlock, at: int) -> Fault:
    position, lacks = block.position.item(at), 0 if block.lacks is None else block.lacks.item(at)
    if lacks in _FAULTS:
        return _FAULTS[lacks]
    if lacks:
        column = block.columns[lacks - 1]
        return Fault("empty span", f"{column!r} has had no value for this span", column)
    if position != NO_RECORD and parsed.bad[position]:
        return parsed.fault(position)
    return Fault("unusable", _UNUSABLE)


def verdict_notes(result: BatchResult, settings: Settings) -> Iterator[Notes]:
    if settings.publish.verdicts:
        at = np.arange(len(result.verdicts))
        yield Notes("verdict", at, partial(_numbers, result, at, settings, True))
    if len(at := result.verdicts.check.nonzero()[0]):
        yield Notes("alert", at, partial(_numbers, result, at, settings, False))


def _numbers(
    result: BatchResult, at: Integers, settings: Settings, with_status: bool, streams: list[str]
) -> Iterator[dict[str, Any]]:
    block = result.verdicts
    arrays = block.status, block.check, block.cause, block.cost, block.threshold, block.p_value
    more = block.severity, block.observed, block.predicted, *block.band
    columns = [column[at].tolist() for column in (*arrays, *more)]
    fits = {name: column.tolist() for name, column in block.fit_columns(at).items()}
    rows = zip(streams, at.tolist(), block.shares(at).tolist(), *columns, strict=True)
    alphas = [each.settings.monitor.alpha for each in settings.overrides] + [settings.monitor.alpha]
    for count, (stream, place, shares, status, check, cause, *numbers) in enumerate(rows):
        cost, threshold, p_value, severity, observed, predicted, lower, upper = numbers
        names = (targets := result.targets_of(stream)) + settings.model.features
        yield ({"status": STATUSES[status]} if with_status else {}) | {
            "alpha": alphas[settings.route_of(stream)],
            "cost": cost,
            "threshold": threshold,
            "p_value": p_value,
            "observed": dict(zip(targets, observed, strict=False)),
            "predicted": dict(zip(targets, predicted, strict=False)),
            "shares": dict(zip(names, shares, strict=False)),
            "check": CHECK_NAMES[check],
            "cause": names[cause] if check else None,
            **{name: column[count] for name, column in fits.items()},
            "severity": severity,
            "lower": dict(zip(targets, lower, strict=False)),
            "upper": dict(zip(targets, upper, strict=False)),
            **{name: float(q) for name, q in block.quantile_columns(place, targets).items()},
        }
