"""The report as one page that needs nothing else."""

import base64
import gzip
import math
from pathlib import PurePath
from typing import Any

import msgspec

from streamcov.config.compatibility import fixed_settings
from streamcov.config.settings import TABLES
from streamcov.pipeline.stream import Summary
from streamcov.plain import plain
from streamcov.views.report.assessment import assess, is_excessive, worst_by_stream
from streamcov.views.report.charts import StreamCharts
from streamcov.views.report.digest import BUDGET, Digest
from streamcov.views.report.listing import MOST, missed_first, worst_incidents
from streamcov.views.terminal import budget_rows, pooled, summary_rows
from streamcov.views.words import percent, short

_CONNECTING = ("client_id", "ca_file", "client_cert", "client_key", "kafka", "history", "follow")
SUFFIXES = (".html", ".htm")


def render(digest: Digest, summaries: dict[str, Summary]) -> str:
    # Loaded here, so that a backtest with no report does not wait for them.
    import jinja2
    from plotly.offline import get_plotlyjs

    digest.flush()
    settings, findings, worst = digest.settings, digest.findings, worst_by_stream(digest)
    streams = sorted(summaries.items(), key=lambda item: _notability(digest, worst, *item))
    charts = {name: StreamCharts(digest, name) for name in _charted(digest, [*dict(streams)])}
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("streamcov.views", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"percent": percent, "count": "{:,}".format, "short": short}
    return environment.get_template("report/report.html").render(
        title=PurePath(settings.source.source or "a frame").name,
        verdict=assess(summaries, digest),
        digest=digest,
        streams=streams,
        worst=worst,
        charts=charts,
        opened=sum(summary.incidents for summary in summaries.values()),
        incidents=worst_incidents(digest),
        paged={name for page in findings.pages or () for name in page.incidents},
        pages=sorted(findings.opened_pages, key=lambda page: -(page.severity or 1))[:MOST],
        faults=missed_first(digest),
        budgets=budget_rows(plain(findings.budgets)) if findings.budgets else [],
        levels=summary_rows(pooled([*plain(summaries).values()]))[1:],
        tables=_settings_shown(digest),
        library=_packed(get_plotlyjs().encode()),
        data=_packed(msgspec.json.encode([_figures(digest, each) for each in charts.values()])),
    )


def _figures(digest: Digest, charts: StreamCharts) -> dict[str, Any]:
    targets = [charts.figure(charts.of_target(j)) for j in range(len(digest.targets))]
    shared = charts.figure(panels) if (panels := charts.of_stream()) else None
    return {"targets": targets, "shared": shared, "culprit": charts.culprit, "width": charts.width}


def _notability(
    digest: Digest, worst: dict[str, float], stream: str, summary: Summary
) -> tuple[float, ...]:
    """Return a key by which the streams that stand out sort first."""
    expected = digest.settings.of_stream(stream).monitor.expected_alerts(summary.judged)
    surplus = (summary.alerts - expected) / math.sqrt(expected) if expected else -math.inf
    return -worst.get(stream, 0), -is_excessive(summary.alerts, expected), -surplus


def _charted(digest: Digest, streams: list[str]) -> list[str]:
    """Return as many of the first streams as keep the page small."""
    numbers, streams = 0, [stream for stream in streams if stream in digest.traces]
    for count, stream in enumerate(streams):
        numbers += len(digest.traces[stream]) * digest.numbers_a_span
        if count and numbers > BUDGET:
            return streams[:count]
    return streams


def _settings_shown(digest: Digest) -> dict[str, dict[str, Any]]:
    """Return the settings that bear on verdicts. The page may be shared, so it names no folder."""
    tables = {name: msgspec.to_builtins(getattr(digest.settings, name)) for name in TABLES}
    tables["model"]["targets"] = digest.targets
    for name in ("source", "rate", "subscribe", "ping", "headers", "silent_after", *_CONNECTING):
        del tables["source"][name]
    del tables["publish"], tables["store"], tables["security"], tables["limits"], tables["paging"]
    rest = fixed_settings(digest.settings)
    for own in rest.get("overrides", ()):
        changed = {
            name: own[name] for name in own.keys() - {"preset"} if own[name] != rest.get(name)
        }
        tables[f"overrides {changed.pop('streams')}"] = dict(sorted(changed.items()))
    return {
        table: {
            name: msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
            for name, value in values.items()
            if value is not None
        }
        for table, values in tables.items()
    }


def _packed(content: bytes) -> str:
    """Gzip to base64, which is a third of the size and cannot end the element that holds it."""
    return base64.b64encode(gzip.compress(content, 6, mtime=0)).decode()
