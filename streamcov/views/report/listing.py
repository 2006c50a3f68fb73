"""The report's tables of incidents and of labelled faults, as rows of text."""

import math
from typing import NamedTuple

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
    source, found = digest.settings.source, digest.findings.incidents
    worst = sorted(found, key=lambda incident: -(incident.severity or 1))[:MOST]
    labels = [time for incident in worst for time in (incident.time, incident.end_time)]
    times = as_dates(seconds_of(labels, source.timezone, source.day_first)).reshape(-1, 2).tolist()
    return [
        (each, _timing(each.row, each.end_row, start, end, source.timezone, each.time))
        for each, (start, end) in zip(worst, times, strict=True)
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
