"""The events that tell of single rows: alerts, verdicts, and records that were skipped."""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Any, NamedTuple, Self

import numpy as np

from streamcov.config.alerts import CHECKS
from streamcov.config.settings import Settings
from streamcov.engine.results import SKIPPED, STATUSES
from streamcov.pipeline.events import status_details
from streamcov.pipeline.results import Notes, VerdictBlock
from streamcov.rate_limiter import RateLimiter
from streamcov.records.block import LATE, NO_RECORD, Integers
from streamcov.records.parsed import ParsedBatch

UNUSABLE = "its transformed or lagged values are too large, or come from a bad record"
SKIPPED_A_MINUTE = 1000


class SkipLimit(NamedTuple):
    """Keeps a flood of bad records from becoming a flood of events."""

    number: Callable[[Integers], Integers]  # given their keys, counts them from 1
    last: int  # the number of the last that is told, which also has the remedy
    remedy: str

    @classmethod
    def by_the_minute(cls) -> Self:
        limiter = RateLimiter(SKIPPED_A_MINUTE)
        return cls(
            lambda keys: limiter.count(len(keys)) + np.arange(1 - len(keys), 1),
            SKIPPED_A_MINUTE + 1,
            "mend the feed; for a minute, more bad records are only counted",
        )


def skipped_notes(block: VerdictBlock, parsed: ParsedBatch, limit: SkipLimit) -> Iterator[Notes]:
    if len(at := np.flatnonzero(block.status == SKIPPED)):
        numbers = limit.number(block.key[at])
        at, numbers, details = at[numbers <= limit.last], numbers[numbers <= limit.last], []
        for place, number in zip(at.tolist(), numbers.tolist(), strict=True):
            remedy = limit.remedy if number == limit.last else None
            details.append(status_details("skipped", skip_reason(parsed, block, place), remedy))
        yield Notes("status", at, details)


def skip_reason(parsed: ParsedBatch, block: VerdictBlock, at: int) -> str:
    position, lacks = block.position.item(at), 0 if block.lacks is None else block.lacks.item(at)
    if lacks == LATE:
        return (
            "it is late: a later record, or the clock, has closed its span; is it sorted by time?"
        )
    if lacks:
        return f"{block.columns[lacks - 1]!r} has had no value for this span"
    return parsed.fault(position) if position != NO_RECORD and parsed.bad[position] else UNUSABLE


def verdict_notes(
    block: VerdictBlock, targets: tuple[str, ...], settings: Settings
) -> Iterator[Notes]:
    alpha = settings.monitor.alpha
    if settings.publish.verdicts:
        at = np.arange(len(block))
        both = zip(block.status.tolist(), _numbers(block, at, targets, alpha), strict=True)
        yield Notes("verdict", at, ({"status": STATUSES[code]} | its for code, its in both))
    at = np.flatnonzero(block.alert)
    yield Notes("alert", at, _numbers(block, at, targets, alpha))


def _numbers(
    block: VerdictBlock, at: Integers, targets: tuple[str, ...], alpha: float
) -> Iterator[dict[str, Any]]:
    arrays = block.cost, block.threshold, block.p_value, block.observed, block.predicted
    columns = (column[at].tolist() for column in (*arrays, block.check, block.cause))
    rows, blamable = zip(*columns, block.shares(at).tolist(), strict=True), block.blamable
    fits = repeat(()) if block.coefficients is None else block.coefficients[at].tolist()
    for numbers, fit in zip(rows, fits, strict=False):
        cost, threshold, p_value, observed, predicted, check, cause, shares = numbers
        yield {
            "alpha": alpha,
            "cost": cost,
            "threshold": threshold,
            "p_value": p_value,
            "observed": dict(zip(targets, observed, strict=True)),
            "predicted": dict(zip(targets, predicted, strict=True)),
            "shares": dict(zip(blamable, shares, strict=True)),
            "check": CHECKS[check - 1] if check else None,
            "cause": block.columns[cause] if check else None,
        } | dict(zip(block.terms, fit, strict=True))
