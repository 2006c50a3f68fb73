"""A backtest's result in plain words. Verdicts share their windows, so it offers no interval."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from msgspec import Struct
from msgspec.structs import asdict

from streamcov.config.settings import Settings
from streamcov.core.keys import DEFAULT_STREAM
from streamcov.errors import listed
from streamcov.pipeline.stream import Summary
from streamcov.views.report.digest import Alert, Digest
from streamcov.views.report.listing import timings
from streamcov.views.results.doubts import WARNED, Doubt
from streamcov.views.stale import is_stale
from streamcov.views.unjudged import unjudged_streams, why_unjudged
from streamcov.views.words import as_sentence, incident_rate, percent, short, some

MUCH, FEW = 2, 3  # alerts are excessive at over MUCH times those expected, and over FEW extra
FAR = 10  # an alert is far past its threshold at over this many times it
NAMED = 5  # the most streams with incidents that are named


class Assessment(Struct, frozen=True):
    tone: str  # good, fair or bad
    headline: str
    doubts: list[str]  # what makes the result itself doubtful, each with its remedy
    sentences: list[str]
    notes: list[str] = []  # on the guarantee


def assess(summaries: Mapping[str, Summary], digest: Digest) -> Assessment:
    """Assess a backtest. A doubt becomes the headline, unless that already reports trouble."""
    doubts, score = [*_doubts(summaries, digest)], digest.findings.score
    texts = [as_sentence(doubt.text) for doubt in doubts if doubt.headline != WARNED]
    warnings = [f"Warning: {doubt.text}." for doubt in doubts if doubt.headline == WARNED]
    if not any(stream.judged for stream in summaries.values()):
        why = why_unjudged(digest.settings, summaries.values())
        return Assessment("bad", "Nothing was judged", texts, [*map(as_sentence, why), *warnings])
    tone, headline = _headline(summaries, digest)
    if doubts and (tone != "bad" or digest.findings.mixing):
        headline = f"Doubtful: {doubts[0].headline}"
        tone = "bad" if digest.findings.mixing else "fair"
    elif tone != "bad" and score and score.missed:
        tone, headline = "bad", "Few alerts, but labelled faults were missed"
    sentences, notes = _sentences(summaries, digest), _notes(summaries, digest)
    return Assessment(tone, headline, texts, [*sentences, *warnings], [*notes])


def is_excessive(alerts: int, expected: float) -> bool:
    return alerts > max(MUCH * expected, expected + FEW)


def worst_by_stream(digest: Digest) -> dict[str, float]:
    """Return the worst severity of each stream that had an incident, worst first."""
    worst: dict[str, float] = {}
    for incident in digest.findings.worst_incidents:
        worst.setdefault(incident.stream, incident.severity or 1)
    return worst


def _doubts(summaries: Mapping[str, Summary], digest: Digest) -> Iterator[Doubt]:
    settings, total = digest.settings, _totals(summaries)
    if mixing := digest.findings.mixing:
        yield Doubt("the rows may not be one series in time", mixing)
    if unjudged := unjudged_streams(settings, summaries):
        yield Doubt(unjudged.partition(", so")[0], unjudged)
    if stopped := _stopped_early(summaries):
        headline = f"{len(stopped):,} of {len(summaries):,} streams stopped early"
        is_set = settings.source.silent_after
        remedy = "check their feeds" if is_set else "set --silent-after to be told of a silence"
        yield Doubt(headline, f"{headline}: {listed(stopped)}; {remedy}")
    if _skipped_many(total, digest):
        may_part = len(digest.targets) > 1 and not settings.source.pivot
        remedy = "set --separately if the columns come and go" if may_part else "check --targets"
        counts = f"{total.skipped:,} of {max(digest.records, total.rows):,} rows were skipped"
        yield Doubt(
            "many rows were skipped", f"{counts}; {digest.first_fault}. Mend them, or {remedy}"
        )
    if digest.imbalance:
        yield Doubt("one target drowns the others", digest.imbalance)
    yield from digest.findings.doubts


def _stopped_early(summaries: Mapping[str, Summary]) -> list[str]:
    """Return the streams whose verdicts end long before the others', and that do not rest."""
    end = max((own.judged_until or 0 for own in summaries.values()), default=0)
    return [
        name
        for name, own in summaries.items()
        if not own.idle and is_stale(own, end - (own.judged_until or end))
    ]


def _headline(summaries: Mapping[str, Summary], digest: Digest) -> tuple[str, str]:
    total, each = _totals(summaries), _expected(summaries, digest)
    expected, has_checks = sum(each), _has_checks(digest.settings)
    if 2 * total.blind > total.judged:
        return "bad", "The monitor was blind most of the time"
    if has_checks and total.incidents:  # no rate says how many of those are chance
        return "bad", f"{some(total.incidents, 'incident')} to look at"
    if not has_checks and is_excessive(total.alerts, expected):
        return "bad", "Far more alerts than chance raises"
    if outages := [page for page in digest.findings.opened_pages if not page.incidents]:
        return "bad", f"{some(len(outages), 'page')} for silent or deaf streams"
    if not has_checks and any(map(is_excessive, (s.alerts for s in summaries.values()), each)):
        return "fair", "Few alerts overall, but some streams stand out"
    if any(a.excess > FAR or a.cost > FAR * a.threshold for a in digest.worst):
        return "fair", "Few alerts, but at least one is far past its threshold"
    if has_checks and is_excessive(total.alerts, expected):
        return "fair", "No incidents, but far more alerts than chance raises"
    if has_checks:
        return "good", "No incidents"
    if total.alerts > expected + math.sqrt(expected):
        return "fair", "Somewhat more alerts than chance raises on average"
    return "good", "No more alerts than chance alone may raise"


def _sentences(summaries: Mapping[str, Summary], digest: Digest) -> Iterator[str]:
    settings, total, worst = digest.settings, _totals(summaries), worst_by_stream(digest)
    if worst and len(summaries) > 1:
        names = [f"{name} ({short(severity)})" for name, severity in worst.items()]
        more = f", and {len(names) - NAMED:,} more" if len(names) > NAMED else ""
        yield f"Streams with incidents, by their worst severity: {', '.join(names[:NAMED])}{more}."
    alerted = f"{total.alerts:,} alerted ({percent(total.alerts / total.judged)})"
    made = incident_rate(map(asdict, summaries.values())) or some(total.incidents, "incident")
    yield f"Of {some(total.judged, 'judged row')}, {alerted}, making {made}."
    if digest.findings.pages is not None:
        yield f"A person would have had {some(len(digest.findings.opened_pages), 'page')}."
    if not _has_checks(settings):
        alphas = " or ".join(map(percent, sorted({r.monitor.alpha for r in settings.routes})))
        yield (
            f"At the false-alert rate of {alphas} that was asked for, chance alone raises up to "
            f"{sum(_expected(summaries, digest)):,.1f} alerts on average."
        )
    yield from (_worst(alert, digest) for alert in digest.worst[:1])
    yield from digest.findings.of_labels()
    if total.blind:
        first = "Rule qtilde, a" if settings.monitor.rule == "qbar" else "A"
        yield (
            f"The monitor was blind, and could not alert, on {some(total.blind, 'row')} "
            f"({percent(total.blind / total.judged)}). "
            f"{first} longer window or fewer features help."
        )
    if total.skipped and not _skipped_many(total, digest):
        counts = f"{some(total.skipped, 'bad row')} of {max(total.rows, digest.records):,}"
        yield f"{counts} had to be skipped; {digest.first_fault}."
    if total.idle:
        yield f"Idle, and so not judged: {some(total.idle, 'row')}."


def _notes(summaries: Mapping[str, Summary], digest: Digest) -> Iterator[str]:
    settings, total = digest.settings, _totals(summaries)
    if _has_checks(settings):
        checks = dict.fromkeys(check for each in settings.routes for check in each.alerts.checks)
        yield f"The checks were {listed(checks)}."
    yield from dict.fromkeys(map(_exactness, settings.routes))
    if total.unlearnt:
        yield (
            f"{some(total.unlearnt, 'row')} ({percent(total.unlearnt / total.judged)}) had no part "
            "in the learning. If those were healthy, their share adds to the false-alert rate."
        )
    if settings.monitor.early:
        yield "With early, a stream's first rows alert more often; that is allowed for."
    yield from digest.findings.of_coverage()


def _totals(summaries: Mapping[str, Summary]) -> Summary:
    counts = "rows", "judged", "alerts", "blind", "skipped", "incidents", "unlearnt", "idle"
    sums: dict[str, Any] = {n: sum(getattr(s, n) for s in summaries.values()) for n in counts}
    return Summary(**sums)


def _expected(summaries: Mapping[str, Summary], digest: Digest) -> list[float]:
    routes, route_of = digest.settings.routes, digest.settings.route_of
    return [routes[route_of(n)].monitor.expected_alerts(s.judged) for n, s in summaries.items()]


def _has_checks(settings: Settings) -> bool:
    return not all(route.alerts.is_cost_only for route in settings.routes)


def _skipped_many(total: Summary, digest: Digest) -> bool:
    """Return whether over a tenth of the records, or of the spans they made, were skipped."""
    spans = total.rows - total.skipped + digest.empty_spans
    return 10 * total.skipped > max(total.rows, digest.records) or 10 * digest.empty_spans > spans


def _worst(alert: Alert, digest: Digest) -> str:
    when = timings([(alert.row, None, alert.time, None)], digest)[0].start
    with_cause = len(digest.blamable or digest.targets) > 1
    where = "" if alert.stream == DEFAULT_STREAM else f" in {alert.stream}"
    cause = "".join(f" The main cause was {c.target}." for c in alert.causes[:1] if with_cause)
    if alert.cost == math.inf:
        return f"The worst alert, at {when}{where}, broke a relation that had always held.{cause}"
    severity = short(math.sqrt(alert.excess))
    return (
        f"The worst alert, at {when}{where}, had severity {severity}, where 1 is the limit.{cause}"
    )


def _exactness(settings: Settings) -> str:
    if settings.monitor.adapt:
        return "With adapt, the rate is steered to the asked one on any data, faults included."
    if not settings.alerts.is_cost_only:
        return "The coverage is that of the cost rule, and not of the other checks."
    if settings.model.lagged:
        return "With lags, the rows depend on each other, so the false-alert rate is approximate."
    if settings.model.volatility:
        return "With volatility, the false-alert rate holds as far as the weighted rows are alike."
    if settings.monitor.reject_above or settings.incidents.hold:
        return "Some rows are not learnt, so the false-alert rate is approximate."
    exact = (
        "The false-alert rate is guaranteed for exchangeable rows, "
        "such as independent draws from one distribution"
    )
    if settings.monitor.is_committee:
        exact = (
            "With the confidence that was asked for, the committee's thresholds keep the "
            "false-alert rate for independent rows from one distribution"
        )
    if settings.model.scale != "auto":
        return f"{exact}."
    if settings.monitor.frozen:
        return "With scale auto and a frozen window, the false-alert rate is approximate."
    return f"{exact}, once the rows that set the scale have left the window."
