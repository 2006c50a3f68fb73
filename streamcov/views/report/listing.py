"""The report's tables of incidents and of labelled faults, as rows of text."""

import math
from typing import NamedTuple

from streamcov.records.labels import Label
from streamcov.records.zones import as_dates
from streamcov.views.event_times import seconds_of
from streamcov.views.report.digest import Digest
from streamcov.views.results.incidents import Incident
from streamcov.views.results.scoring import Fault
from streamcov.views.words import duration, moment, some

MOST = 500  # rows of each table


class Timing(NamedTuple):
    """When something was, in words, and as numbers to sort by."""

    start: str
    length: str
    start_order: float
    length_order: float


def worst_incidents(digest: Digest) -> list[tuple[Incident, Timing]]:
    worst = digest.findings.worst_incidents[:MOST]
    spans = [(each.row, each.end_row, each.time, each.end_time) for each in worst]
    return [*zip(worst, timings(spans, digest), strict=True)]


def timings(spans: list[tuple[int, int | None, Label, Label]], digest: Digest) -> list[Timing]:
    """Put spans into words. Each is a first and a last row, and their records' times."""
    source, labels = digest.settings.source, [time for span in spans for time in span[2:]]
    times = as_dates(seconds_of(labels, source.timezone, source.day_first)).reshape(-1, 2).tolist()
    return [
        _timing(row, end_row, start, end, source.timezone, label)
        for (row, end_row, label, _), (start, end) in zip(spans, times, strict=True)
    ]


def missed_first(digest: Digest) -> list[tuple[Fault, Timing]]:
    zone, faults = digest.settings.source.timezone, digest.findings.faults
    return [
        (each, _timing(each.row, each.end_row, each.time, each.end_time, zone, None))
        for each in sorted(faults, key=lambda fault: fault.is_found)[:MOST]
    ]


def _timing(
    row: int, end_row: int | None, time: float, end: float, zone: str, label: object
) -> Timing:
    is_dated = math.isfinite(time)
    start = moment(time, zone) if is_dated else f"row {row}" if label is None else str(label)
    order = time if is_dated else row
    if end_row is None:
        return Timing(start, "to the end", order, 1e300)
    if math.isfinite(end - time):
        return Timing(start, duration(abs(end - time)), order, abs(end - time))
    return Timing(start, some(abs(end_row - row), "row"), order, abs(end_row - row))
