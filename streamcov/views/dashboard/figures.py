"""A stream's readings as figures, from the run's store if it has one."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcov.records.zones import wall_clock
from streamcov.views import chart
from streamcov.views.chart import NUMBERS, Axis, Points
from streamcov.views.dashboard.fleet import Fleet
from streamcov.views.dashboard.remote import Remote

HEIGHT = 190  # pixels


def figures(
    fleet: Fleet, remote: Remote, stream: str, name: str | None, first: Sequence[str]
) -> dict[str, Any] | None:
    """Return a figure for each target, and the range around the incident or page `name`.

    Return None if the run does not answer, so that the page keeps what it has.
    """
    with fleet.lock:
        page, known = fleet.history.pages.get(name or ""), fleet.history.log.incidents
        if page:  # it is shown by its worst incident in this stream
            own = (
                each for each in page.incidents if each in known and known[each].stream == stream
            )
            name = next(own, None)
        causes = [known[name].cause] if name in known else []
        causes += [each.cause for each in fleet.open.get(stream, {}).values()]
        readings = None if fleet.replay else fleet.readings.of_stream(stream, fleet.times)
        span = _span(fleet, name)
    request = {"readings": stream, "id": name, "targets": [*filter(None, (*first, *causes))]}
    if fleet.replay and not (readings := remote.ask(fleet.replay, request).get("readings")):
        return None
    assert readings is not None
    axis, found, shown = Axis(readings["zone"], "time"), [], None
    shades = {"idle": readings.get("idle", []), "incident": readings["incidents"]}
    for each in (each for each in readings["charts"] if each["time"]):
        times = np.array(each["time"], float)
        steps = np.array(each.get("steps", np.full(len(times), np.inf)), float)
        numbers = (np.array(each.get(n, times * np.nan), float) for n in NUMBERS)
        points = Points(times, steps, *numbers, np.array(each["alert"], bool))  # type: ignore[call-arg]
        about = each["target"], readings.get("transform") or "none", shades["incident"], HEIGHT
        panel = chart.readings_panel(axis, points, *about)
        found.append({"target": each["target"], "figure": chart.figure(axis, [panel], shades)})
        if span and math.isfinite(span[0]) and not shown:
            edges = wall_clock(np.array(span), axis.zone) if axis.zone else span
            shown = chart.around(axis, times, edges[0], edges[1])
    return {"targets": readings["targets"], "figures": found, "range": shown}


def _span(fleet: Fleet, name: str | None) -> list[float] | None:
    """Return an incident's start and end, in seconds since 1970 or as the records' own numbers."""
    if not (incident := fleet.history.log.incidents.get(name)):
        return None

    def number(label: Any, otherwise: float) -> float:
        seconds = fleet.times.seconds(label, otherwise)
        return float(label) if math.isnan(seconds) and isinstance(label, int | float) else seconds

    opening = fleet.history.openings.get(name)
    start = number(incident.time, opening.at if opening else math.nan)
    end = 1e11 if incident.end_row is None else number(incident.end_time, start)
    return [start, end if math.isfinite(end) else start]
