"""A backtest as a notebook shows it: a few lines of HTML, and a plotly figure."""

import html
from collections.abc import Iterable, Sequence
from typing import Any

from streamcov.errors import UsageError, hint
from streamcov.pipeline.stream import Summary
from streamcov.records.batch import spelling
from streamcov.views.chart import inert
from streamcov.views.report.assessment import assess, worst_by_stream
from streamcov.views.report.charts import StreamCharts
from streamcov.views.report.digest import Digest
from streamcov.views.report.listing import worst_incidents
from streamcov.views.terminal import COUNTS
from streamcov.views.words import short

ROWS = 10  # of each table
_TONES = {"good": "#1a7f55", "fair": "#b7791f", "bad": "#c53030"}


def as_html(digest: Digest, summaries: dict[str, Summary]) -> str:
    verdict = assess(summaries, digest)
    streams = [
        [name, *(f"{getattr(summaries[name], count):,}" for count in COUNTS)]
        for name in _worst_first(digest, summaries)
    ]
    incidents = [
        [short(each.severity), when.start, when.length, each.stream, each.text]
        for each, when in worst_incidents(digest)
    ]
    lines = *verdict.doubts, *verdict.sentences, *verdict.notes
    words = "".join(f"<p>{html.escape(line)}</p>" for line in lines)
    style = f"border-left: 5px solid {_TONES[verdict.tone]}; padding-left: 10px"
    return (  # the classes keep a $ from starting a formula
        '<div class="tex2jax_ignore mathjax_ignore">'
        f'<div style="{style}"><h4>{html.escape(verdict.headline)}</h4>{words}</div>'
        f"{_table(['severity', 'start', 'length', 'stream', 'incident'], incidents)}"
        f"{_table(['stream', *COUNTS], streams)}</div>"
    )


def figure(digest: Digest, stream: str | None, target: str | None) -> Any:
    from plotly.graph_objects import Figure

    digest.flush()
    stream = _chosen("stream", stream, _worst_first(digest, digest.traces))
    charts = StreamCharts(digest, stream)
    target = _chosen("target", target or digest.targets[charts.culprit], digest.targets)
    panels = charts.of_target(digest.targets.index(target)) + charts.of_stream()
    title = {"text": inert(f"{stream}: {target}"), "y": 0.98}
    made = Figure(charts.figure(panels))
    return made.update_layout(title=title, margin={"t": 70}, template="plotly_white")


def _worst_first(digest: Digest, streams: Iterable[str]) -> list[str]:
    return [*dict.fromkeys((*worst_by_stream(digest), *streams))]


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

    more = f"<p>These are the first {ROWS}.</p>" if len(rows) > ROWS else ""
    body = "".join(line("td", row) for row in rows[:ROWS])
    return f"<table>{line('th', header)}{body}</table>{more}" if rows else ""
