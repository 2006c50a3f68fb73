"""The one chart of a target in its band, as a plotly figure for the report, notebook and dashboard.

Its colours suit a light page and a dark one. plotly reads tags, so users' text is escaped.
"""

import html
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamcov.core.block import Flags, Floats

Figure = dict[str, Any]
Spans = Sequence[Sequence[float]]  # each a start and an end, on the time axis

BLUE, RED, GREY, GRID = "#3b82d6", "#e03b3b", "#8a94a3", "rgba(138, 148, 163, 0.2)"
SHADES = {
    "incident": "rgba(237, 137, 54, 0.3)",
    "labelled fault": "rgba(159, 90, 220, 0.22)",
    "idle": "rgba(138, 148, 163, 0.16)",
    "blind": "rgba(90, 102, 117, 0.36)",
}
MOST_SHADES = 150  # of one kind; beyond that the closest are joined
HOLE = 10  # usual steps with no row, across which no line is drawn
_TRANSFORMS = {"diff": "change", "returns": "return", "log_returns": "log return"}
_TRANSFORMS |= {"counter": "increase", "rate": "increase a second"}


class Points(NamedTuple):
    """A target's readings, or some of them. A number that does not apply is NaN."""

    time: Floats
    steps: Floats  # the rows from the point before to each
    observed: Floats
    expected: Floats
    low: Floats
    high: Floats
    alert: Flags


NUMBERS = ("observed", "expected", "low", "high")  # the fields of `Points` in the target's units


class Axis(NamedTuple):
    """What the times are: seconds on the clock of `zone`, or with no zone plain numbers."""

    zone: str | None
    name: str = "row"

    def values(self, times: Any) -> list[Any]:
        times = np.asarray(times, float)
        if self.zone is None:
            return _listed(times)
        dates = np.datetime_as_string((np.nan_to_num(times) * 1000).round().astype("M8[ms]"))
        both = zip(dates.tolist(), np.isnan(times).tolist(), strict=True)
        return [None if is_none else date.removesuffix(".000") for date, is_none in both]


class Panel(NamedTuple):
    title: str
    traces: list[dict[str, Any]]
    height: int = 150  # pixels
    options: Mapping[str, Any] = {}  # of its axis


def figure(axis: Axis, panels: Sequence[Panel], shades: Mapping[str, Spans]) -> Figure:
    """Stack panels on one time axis, with the spans of each kind shaded across all."""
    total, top, traces = sum(panel.height for panel in panels), 1.0, list[Figure]()
    time: Figure = {"type": "date" if axis.zone else "linear", "showgrid": False, "zeroline": False}
    time |= {"title": {"text": inert(f"time, {axis.zone}" if axis.zone else axis.name)}}
    time |= {"automargin": True, "tickangle": 0, "exponentformat": "none"}
    layout: dict[str, Any] = {
        "height": total + 90,
        "margin": {"l": 10, "r": 14, "t": 30, "b": 10},
        "paper_bgcolor": "rgba(0, 0, 0, 0)",
        "plot_bgcolor": "rgba(0, 0, 0, 0)",
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        "showlegend": True,
        "hovermode": "x",
        "xaxis": time | {"anchor": f"y{len(panels)}".replace("y1", "y")},
        "shapes": [shape for name in shades for shape in _shapes(axis, name, shades[name])],
    }
    for number, panel in enumerate(panels, 1):
        suffix, gap = (str(number), 0.03) if number > 1 else ("", 0)
        bottom = top - panel.height / total
        own: Figure = {"domain": [max(bottom, 0), top - gap], "gridcolor": GRID}
        own |= {"title": {"text": inert(panel.title)}, "automargin": True, "zeroline": False}
        layout[f"yaxis{suffix}"], top = own | {"exponentformat": "e", **panel.options}, bottom
        traces += (trace | {"yaxis": f"y{suffix}"} for trace in panel.traces)
    return {"data": traces, "layout": layout}


def readings_panel(
    axis: Axis, points: Points, target: str, transform: str, incidents: Spans, height: int = 300
) -> Panel:
    """Draw the readings in their band. An alert outside the incidents is a small grey dot."""
    holes = holes_in(points.time, points.steps)
    time = np.insert(points.time, holes, np.nan)
    observed, expected, low, high = (
        rounded(np.insert(getattr(points, n), holes, np.nan), points.observed) for n in NUMBERS
    )
    hover = "%{y:.6~g}<br>expected %{customdata[0]:.6~g}"
    hover += "<br>band %{customdata[1]:.6~g} to %{customdata[2]:.6~g}<extra></extra>"
    is_banded = ~np.isnan(expected + low + high)
    reading = line(axis, "reading", time, observed, BLUE) | {
        "mode": "lines+markers" if len(time) < 40 else "lines",
        "customdata": [*zip(*map(_listed, (expected, low, high)), strict=True)],
        "hovertemplate": hover if is_banded.any() else "%{y:.6~g}<extra></extra>",
    }
    traces = [_band(axis, time, low, high), reading]
    is_inside = np.zeros(len(points.time), bool)
    for start, end in incidents:
        is_inside |= (points.time >= start) & (points.time <= end)
    for name, marked, marker in (
        ("lone alert", ~is_inside, {"color": GREY, "size": 4, "opacity": 0.6}),
        ("alert", is_inside, {"color": RED, "size": 6}),
    ):
        at = points.alert & marked
        dots = line(axis, name, points.time[at], rounded(points.observed, points.observed)[at], RED)
        traces.append(dots | {"mode": "markers", "marker": marker, "hoverinfo": "skip"})
    name = target if len(target) <= 30 else f"{target[:29]}…"
    title = f"{name} ({_TRANSFORMS[transform]})" if transform in _TRANSFORMS else name
    return Panel(title, [trace for trace in traces if trace["x"]], height)


def line(axis: Axis, name: str, time: Floats, y: Floats, color: str | None) -> dict[str, Any]:
    style = {"width": 1.2} | ({"color": color} if color else {})
    where = {"x": axis.values(time), "y": _listed(y)}
    return {"type": "scatter", "name": inert(name), "mode": "lines", "line": style} | where


def holes_in(time: Floats, steps: Floats) -> Any:
    """Return the places of the points that come far later than their count of rows explains."""
    gaps, rows = np.diff(time), np.maximum(steps[1:], 1)
    usual = np.median((gaps / rows)[gaps > 0]) if np.any(gaps > 0) else np.inf
    return 1 + np.flatnonzero(gaps > usual * (HOLE + 2 * rows))


def spans_of(flags: Flags, starts: Floats, ends: Floats) -> list[list[float]]:
    """Return the runs of flagged points, each from its first one's start to its last one's end."""
    first, stop = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).T
    return np.c_[starts[first], ends[stop - 1]].tolist()  # type: ignore[no-any-return]


def around(axis: Axis, time: Floats, start: float, end: float) -> list[Any]:
    """Return a range of the axis that has this span, and some sixty points on each side."""
    ordered = np.sort(time)
    first, last = np.searchsorted(ordered, sorted((start, end))) + np.array([-60, 60])
    return axis.values(ordered[[max(first, 0), min(last, len(ordered) - 1)]])


def rounded(values: Floats, typical: Floats) -> Floats:
    """Round to about a ten-thousandth of the usual spread, however far that is from zero."""
    typical = typical[np.isfinite(typical)]
    spread = np.ptp(np.percentile(typical, [25, 75])) if len(typical) else 0
    if not 1e-100 < spread < 1e100:
        return values
    return np.where(np.abs(values) < 1e100, values, np.nan).round(4 - int(np.log10(spread) // 1))


def inert(text: str) -> str:
    return html.escape(text, quote=False)


def _band(axis: Axis, time: Floats, low: Floats, high: Floats) -> dict[str, Any]:
    """Draw the area between the edges, wherever there are both, as closed outlines."""
    has_both, places = np.isfinite(low + high), np.arange(len(time), dtype=float)
    outlines = [np.zeros((2, 0))]
    for first, last in spans_of(has_both, places, places):
        at = np.arange(int(first), int(last) + 1)
        x, y = np.r_[time[at], time[at[::-1]], np.nan], np.r_[high[at], low[at[::-1]], np.nan]
        outlines.append(np.array([x, y]))
    x, y = np.hstack(outlines)
    area = {"mode": "none", "fill": "toself", "fillcolor": "rgba(59, 130, 214, 0.2)"}
    return line(axis, "band", x, y, None) | area | {"hoverinfo": "skip"}


def _shapes(axis: Axis, name: str, spans: Spans) -> list[dict[str, Any]]:
    if not len(edges := np.array(sorted(map(sorted, spans)), float).reshape(-1, 2)):
        return []
    widest = np.sort(np.argsort(edges[:-1, 1] - edges[1:, 0])[: MOST_SHADES - 1])
    starts, ends = edges[np.r_[0, widest + 1], 0], edges[np.r_[widest, -1], 1]
    style = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "name": name}
    style |= {"fillcolor": SHADES[name], "line": {"color": SHADES[name], "width": 1}}
    both = enumerate(zip(axis.values(starts), axis.values(ends), strict=True))
    return [style | {"x0": x0, "x1": x1, "showlegend": not at} for at, (x0, x1) in both]


def _listed(values: Floats) -> list[float | None]:
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[no-any-return,call-overload]
