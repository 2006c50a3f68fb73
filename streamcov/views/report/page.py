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
from streamcov.views.report.assessment import FAR, assess, is_excessive, percent
from streamcov.views.report.charts import chart_data
from streamcov.views.report.digest import BUDGET, Alert, Digest
from streamcov.views.results.incidents import Incident

_CONNECTING = ("client_id", "ca_file", "client_cert", "client_key", "kafka", "history", "follow")
INCIDENTS, WORST = 500, 5  # that are listed
SUFFIXES = (".html", ".htm")


def render(digest: Digest, summaries: dict[str, Summary]) -> str:
    # Loaded here, so that a backtest with no report does not wait for them.
    import jinja2
    from plotly.offline import get_plotlyjs

    digest.flush()
    settings = digest.settings
    streams = sorted(summaries.items(), key=lambda item: _notability(digest, *item), reverse=True)
    charted = _charted(digest, [name for name, _ in streams])
    data = {
        "targets": digest.targets,
        "levels": [(level, settings.monitor.guaranteed(level)) for level in digest.levels],
        "streams": [chart_data(digest, name) for name in charted],
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters |= {"percent": percent, "count": "{:,}".format, "short": "{:.4g}".format}
    return environment.get_template("report.html").render(
        title=PurePath(settings.source.source or "a frame").name,
        verdict=assess(summaries, digest),
        streams=streams,
        opened=sum(summary.incidents for summary in summaries.values()),
        charted={name: place for place, name in enumerate(charted)},
        digest=digest,
        incidents=_listed(digest),
        worst=_distinct(digest),
        tables=_settings_shown(digest),
        library=_packed(get_plotlyjs().encode()),
        data=_packed(msgspec.json.encode(data)),
    )


def _notability(digest: Digest, stream: str, summary: Summary) -> tuple[bool, bool, float]:
    expected = digest.settings.of_stream(stream).monitor.expected_alerts(summary.judged)
    is_far = any(alert.stream == stream and alert.excess > FAR for alert in digest.worst)
    surplus = (summary.alerts - expected) / math.sqrt(expected) if expected else -math.inf
    return is_excessive(summary.alerts, expected), is_far, surplus


def _listed(digest: Digest) -> list[Incident]:
    return digest.findings.incidents[:INCIDENTS]


def _distinct(digest: Digest) -> list[Alert]:
    """Return the worst alerts, with no two from one incident."""
    chosen: dict[tuple[str, int], Alert] = {}
    for alert in digest.worst:
        holding = (i for i in _listed(digest) if i.stream == alert.stream and i.holds(alert.row))
        chosen.setdefault((alert.stream, next((i.first_row for i in holding), alert.row)), alert)
    return [*chosen.values()][:WORST]


def _charted(digest: Digest, streams: list[str]) -> list[str]:
    """Return as many of the first streams as keep the page small."""
    numbers = 0
    for count, stream in enumerate(streams):
        numbers += len(digest.traces[stream].labels) * digest.numbers_a_span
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
