"""One stream's trace as the panels of a chart."""

from typing import Any

import numpy as np

from streamcov.core.block import Floats
from streamcov.records.zones import as_dates, from_compact_dates, wall_clock
from streamcov.views import chart
from streamcov.views.chart import Axis, Figure, Panel, Points, Spans
from streamcov.views.event_times import seconds_of
from streamcov.views.report.digest import Digest

DISORDER = 0.1  # the share of steps back in time, past which the axis counts rows
FIRST_EPOCH, LAST_EPOCH = 1e8, 2e11  # seconds since 1970 that are taken for dates
MAX_TERMS = 8
MAX_BLAMED = 16  # columns whose shares are drawn


class StreamCharts:
    """Builds one stream's panels. A span of several rows is drawn as its minimum, then maximum."""

    def __init__(self, digest: Digest, stream: str) -> None:
        self._digest, self._stream, trace = digest, stream, digest.traces[stream]
        self._settings, self.width = digest.settings.of_stream(stream), trace.width
        places = trace.width * np.arange(len(trace), dtype=float)
        lasts = np.minimum(places + trace.width, trace.rows) - 1
        self._spans = spans = {"row": places} | trace.spans
        if "start" not in spans:  # an earlier release's trace has its times as they were written
            source = self._settings.source
            spans["start"] = spans["end"] = seconds_of(
                vars(trace)["labels"], source.timezone, source.day_first
            )
        self._counts = lasts + 1 - places
        last_rows = spans.get("last_row", spans["row"] + lasts - places)
        is_turned = spans["row"][0] > spans["row"][-1]  # as in a file that is newest first
        self._rows = self._paired(*(spans["row"], last_rows)[:: -1 if is_turned else 1])
        self._steps = np.diff(self._paired(places, lasts), prepend=0)
        self.axis, self._time = self._times()
        by_span = self._time.reshape(len(trace), -1)
        self._starts, self._ends = by_span[:, 0], by_span[:, -1]

    @property
    def culprit(self) -> int:
        """The place of the target with most of the blame."""
        blame = np.ravel(self._digest.blame.get(self._stream, 0))
        return int(np.argmax(blame[: len(self._digest.targets)]))

    def figure(self, panels: list[Panel]) -> Figure:
        return chart.figure(self.axis, panels, self._shades())

    def of_target(self, j: int) -> list[Panel]:
        """Return a target's readings, and under them any coefficients."""
        spans, digest, checks = self._spans, self._digest, self._settings.alerts.checks
        observed = self._paired(spans["lowest"][j], spans["highest"][j])
        means = (
            spans["expected"][j] / self._counts if "expected" in spans else np.nan * self._counts
        )
        edges = means, spans["band_low"][j], spans["band_high"][j]
        expected, low, high = (self._paired(each, each) for each in edges)
        alerts = (spans["blamed"][j] if "blamed" in spans else spans["alerts"]) > 0
        is_low = spans["lowest"][j] + spans["highest"][j] < edges[1] + edges[2]
        marks = self._paired(alerts & is_low, alerts & ~is_low) if self.width > 1 else alerts
        if not {"cost", "surprise"} & {*checks}:  # that band raises no alert
            low = high = np.nan * low
        points = Points(self._time, self._steps, observed, expected, low, high, marks)
        name, transform = digest.targets[j], self._settings.model.transform
        panel = chart.readings_panel(self.axis, points, name, transform, self._shaded("incident"))
        return [panel, *self._coefficients(j)]

    def of_stream(self) -> list[Panel]:
        """Return the cost, if that can alert, and who is to blame, if several columns may be."""
        panels = [self._cost()] if "cost" in self._settings.alerts.checks else []
        return panels + (self._blame() if len(self._digest.blamable) > 1 else [])

    def around(self, first_row: int, last_row: int | None) -> list[Any]:
        return chart.around(self.axis, self._time, *self._times_of(first_row, last_row))

    def _times(self) -> tuple[Axis, Floats]:
        """Return an axis of dates, or else of the records' own numbers, or else of rows."""
        source, spans = self._settings.source, self._spans
        times = self._paired(spans["start"], spans["end"])
        if not (known := np.isfinite(times)).any() or np.mean(np.diff(times) < 0) > DISORDER:
            return Axis(None), self._rows
        times = np.interp(np.arange(len(times)), np.flatnonzero(known), times[known])
        if len(times) > 2:  # so that one wrong time does not stretch the axis
            times[1:-1] = np.median([times[:-2], times[1:-1], times[2:]], axis=0)
        is_epoch = times.max() > FIRST_EPOCH
        dates = as_dates(times) if is_epoch else from_compact_dates(times, source.timezone)
        if dates is times or not np.all(np.abs(dates) < LAST_EPOCH):  # they are not dates
            return Axis(None, source.time or "time"), times
        return Axis(source.timezone), wall_clock(dates, source.timezone)

    def _paired(self, first: Any, second: Any) -> Any:
        """Interleave each span's two points. A span of one row has only the first."""
        return np.c_[first, second].ravel() if self.width > 1 else first

    def _times_of(self, first_row: int, last_row: int | None) -> list[float]:
        rows = [first_row, self._rows[-1] if last_row is None else last_row]
        order = self._rows.argsort()
        return np.interp(rows, self._rows[order], self._time[order]).tolist()  # type: ignore[no-any-return]

    def _shaded(self, name: str) -> Spans:
        """Shade a span if any of its rows is in an incident, or if most are idle or blind."""
        least = 0 if name == "incident" else self._counts / 2
        flags = self._spans.get(name, 0 * self._counts) > least
        return chart.spans_of(flags, self._starts, self._ends)

    def _shades(self) -> dict[str, Spans]:
        faults = (each for each in self._digest.findings.faults if each.stream == self._stream)
        shades = {name: self._shaded(name) for name in ("idle", "blind", "incident")}
        return shades | {"labelled fault": [self._times_of(f.row, f.end_row) for f in faults]}

    def _line(self, name: str, values: Floats, color: str | None) -> dict[str, Any]:
        holes = chart.holes_in(self._time, self._steps)
        both = self._time, self._paired(*[chart.rounded(values, values)] * 2)
        return chart.line(self.axis, name, *(np.insert(a, holes, np.nan) for a in both), color)  # type: ignore[call-arg,arg-type]

    def _coefficients(self, j: int) -> list[Panel]:
        terms, traces = self._digest.terms, []
        count = len(terms) // len(self._digest.targets)
        for at in range(j * count, (j + 1) * count)[:MAX_TERMS]:
            trace = self._line(terms[at], self._spans["coefficients"][at] / self._counts, None)
            is_hidden = count > 1 and terms[at].startswith("intercept")  # it has other units
            traces.append(trace | {"visible": "legendonly" if is_hidden else True})
        return [Panel("coefficient", traces)] if traces else []

    def _cost(self) -> Panel:
        cost, threshold = self._spans["cost"], self._spans["threshold_high"]
        top = np.max(np.r_[cost, threshold], where=np.isfinite(np.r_[cost, threshold]), initial=0)
        options: dict[str, Any] = {}
        if top > 0:  # costs near zero would otherwise take up most of a logarithmic axis
            usual = np.quantile(threshold[threshold > 0], 0.06) if np.any(threshold > 0) else top
            limits = np.log10([usual / 30, 4 * top]).tolist()
            options = {"type": "log", "range": limits, "nticks": 4}
        traces = [
            self._line("cost", np.minimum(cost, 3 * top), chart.GREY),
            self._line("threshold", threshold, "#d69e2e"),
        ]
        return Panel("cost", traces, 170, options)

    def _blame(self) -> list[Panel]:
        """Return a strip for each column that leads some span, as dark as its share there."""
        spans = self._spans
        shares = spans["shares"] / np.maximum(spans["alerts"], 1)
        lead = (spans["shares"] * (shares == shares.max(axis=0))).sum(axis=1)
        chosen = np.argsort(-lead, kind="stable")[: min(np.count_nonzero(lead), MAX_BLAMED)]
        names, strips = [self._digest.blamable[i] for i in chosen], []
        for place, (name, own) in enumerate(zip(names, shares[chosen].round(2), strict=True)):
            at = own >= 0.05
            marker = {"symbol": "line-ns", "size": 10, "opacity": own[at].tolist()}
            marker["line"] = {"color": chart.RED, "width": 3}
            strip = chart.line(self.axis, name, self._starts[at], np.full(at.sum(), place), None)
            strip |= {"mode": "markers", "marker": marker, "showlegend": False}
            strips.append(strip | {"hovertemplate": "%{marker.opacity:.0%}"})
        ticks = [chart.inert(name if len(name) < 17 else f"{name[:15]}…") for name in names]
        limits, places = [len(names) - 0.5, -0.5], [*range(len(names))]
        options = {"range": limits, "tickvals": places, "ticktext": ticks, "fixedrange": True}
        return [Panel("", strips, 18 * len(names) + 20, options)] if names else []
