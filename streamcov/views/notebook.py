"""A backtest as a notebook shows it: a few lines of HTML, and a plotly figure."""

import html
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from streamcov.errors import UsageError, hint
from streamcov.pipeline.stream import Summary
from streamcov.records.batch import spelling
from streamcov.views.report.assessment import assess
from streamcov.views.report.charts import coefficients_of, culprit
from streamcov.views.report.digest import Digest

ROWS = 10  # of each table
BLUE, RED = "#1f5fb0", "#c53030"
_TONES = {"good": "#1a7f55", "fair": "#b7791f", "bad": RED}
_COUNTS = ("rows", "judged", "alerts", "blind", "skipped", "incidents")


def as_html(digest: Digest, summaries: dict[str, Summary]) -> str:
    verdict = assess(summaries, digest)
    streams = (
        [name, *(f"{getattr(summary, count):,}" for count in _COUNTS)]
        for name, summary in summaries.items()
    )
    incidents = ([i.stream, i.time or f"row {i.row}", i.text] for i in digest.findings.incidents)
    words = "".join(f"<p>{html.escape(line)}</p>" for line in (*verdict.doubts, *verdict.sentences))
    style = f"border-left: 5px solid {_TONES[verdict.tone]}; padding-left: 10px"
    return (  # the classes keep a $ from starting a formula
        '<div class="tex2jax_ignore mathjax_ignore">'
        f'<div style="{style}"><h4>{html.escape(verdict.headline)}</h4>{words}</div>'
        f"{_table(['stream', *_COUNTS], [*streams])}"
        f"{_table(['stream', 'opened', 'incident'], [*incidents])}</div>"
    )


def figure(digest: Digest, stream: str | None, target: str | None) -> Any:
    from plotly.subplots import make_subplots

    digest.flush()
    busiest = sorted(digest.traces, key=lambda name: -digest.traces[name].spans["incident"].sum())
    stream = _chosen("stream", stream, busiest)
    target = _chosen("target", target or digest.targets[culprit(digest, stream)], digest.targets)
    trace, j = digest.traces[stream], digest.targets.index(target)
    spans, terms = trace.spans, coefficients_of(digest, stream, j)
    is_dated = all(re.match(r"\d{4}-\d\d-\d\d", label) for label in trace.labels)
    x = np.array(trace.labels) if is_dated else trace.width * np.arange(len(trace.labels))
    made = make_subplots(rows=2 + bool(terms), shared_xaxes=True, vertical_spacing=0.04)

    def line(row: int, name: str, y: Any, color: str | None, at: Any = x, **more: Any) -> None:
        style = {"mode": "lines", "line": {"color": color, "width": 1}} | more
        made.add_scatter(x=at, y=y, name=html.escape(name, quote=False), row=row, col=1, **style)

    has_band, is_thinned = np.isfinite(spans["band_low"][j]), trace.width > 1
    line(1, "band", spans["band_low"][j][has_band], "#c5d6ec", x[has_band], showlegend=False)
    line(
        1,
        "band",
        spans["band_high"][j][has_band],
        "#c5d6ec",
        x[has_band],
        fill="tonexty",
        fillcolor="#e1eaf5",
    )
    both = np.c_[spans["lowest"][j], spans["highest"][j]][:, : 1 + is_thinned]
    line(1, target, both.ravel(), BLUE, x.repeat(1 + is_thinned))
    alerts, marks = spans["alerts"] > 0, {"mode": "markers", "marker": {"color": RED, "size": 5}}
    if not is_thinned:
        line(1, "alert", spans["highest"][j][alerts], RED, x[alerts], showlegend=False, **marks)
    line(2, "cost", spans["cost"], "#8a94a3")
    line(2, "threshold", spans["threshold_high"], "#1c2430")
    line(2, "alert", spans["alert_cost"][alerts], RED, x[alerts], **marks)
    for name, values in terms.items():
        line(3, name, values, None)
    edges = np.flatnonzero(np.diff(spans["incident"] > 0, prepend=False, append=False))
    shade = {
        "type": "rect",
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "layer": "below",
        "line": {"width": 0},
    }
    shade["fillcolor"] = "rgba(221, 107, 32, 0.18)"
    pairs = x[np.minimum(edges, len(x) - 1)].reshape(-1, 2).tolist()
    made.update_layout(
        shapes=[shade | {"x0": start, "x1": stop} for start, stop in pairs],
        title=html.escape(f"{stream}: {target}", quote=False),
        template="plotly_white",
        height=260 * (2 + bool(terms)),
    )
    return made.update_yaxes(type="log", title="cost", row=2, col=1)


def _chosen(what: str, name: str | None, known: Sequence[str]) -> str:
    found = known[0] if name is None else spelling(str(name), known)
    if found is None:
        raise UsageError(f"there is no {what} {name!r}; {hint(str(name), known)}")
    return found


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    def line(tag: str, cells: Iterable[object]) -> str:
        return "<tr>" + "".join(
            f'<{tag} style="text-align: left">{html.escape(str(c))}</{tag}>' for c in cells
        )

    more = f"<p>and {len(rows) - ROWS:,} more</p>" * (len(rows) > ROWS)
    body = "".join(line("td", row) for row in rows[:ROWS])
    return f"<table>{line('th', header)}{body}</table>{more}" if rows else ""
