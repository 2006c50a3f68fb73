"""A backtest's result in plain words. Verdicts share their windows, so it offers no interval."""

import math
from collections.abc import Collection, Mapping

from msgspec import Struct
from msgspec.structs import replace

from streamcov.config.settings import Settings
from streamcov.core.keys import DEFAULT_STREAM
from streamcov.errors import listed
from streamcov.pipeline.stream import Summary
from streamcov.views.report.digest import Alert, Digest
from streamcov.views.unjudged import why_unjudged

MUCH = 2  # times the expected alerts, with at least FEW over
FEW = 3
FAR = 10  # times the threshold


class Assessment(Struct, frozen=True):
    tone: str  # good, fair or bad
    headline: str
    sentences: list[str]
    doubts: list[str] = []  # what makes the result itself doubtful, each with its remedy


def assess(summaries: Mapping[str, Summary], digest: Digest) -> Assessment:
    streams = summaries.values()
    rows = max(digest.records, sum(s.rows for s in streams))
    skipped = sum(s.skipped for s in streams)
    doubts, mixing = list[str](), digest.findings.mixing
    if mixing:
        doubts.append(f"{mixing[0].upper()}{mixing[1:]}.")
    if _skipped_many(streams, digest):
        remedy = (
            "set --separately if the columns come and go"
            if len(digest.targets) > 1 and not digest.settings.source.pivot
            else "check --targets"
        )
        doubts.append(
            f"{skipped:,} of {rows:,} rows were skipped; {digest.first_fault}. "
            f"Mend them, or {remedy}."
        )
    if digest.imbalance:
        doubts.append(f"{digest.imbalance}.")
    found = replace(_assessed(summaries, digest), doubts=doubts)
    if mixing:
        return replace(
            found, tone="bad", headline="Doubtful: the rows may not be one series in time"
        )
    if found.tone == "good" and digest.findings.score and digest.findings.score.missed:
        return replace(found, tone="bad", headline="Few alerts, but labelled faults were missed")
    return found


def _skipped_many(streams: Collection[Summary], digest: Digest) -> bool:
    """Return whether over a tenth of the records, or of the spans they made, were skipped."""
    rows, skipped = sum(s.rows for s in streams), sum(s.skipped for s in streams)
    spans = rows - skipped + digest.empty_spans
    return 10 * skipped > max(rows, digest.records) or 10 * digest.empty_spans > spans


def _assessed(summaries: Mapping[str, Summary], digest: Digest) -> Assessment:
    settings, streams = digest.settings, summaries.values()
    routes = settings.routes
    rows, judged, alerts, blind, skipped, incidents = (
        sum(getattr(stream, count) for stream in streams)
        for count in ("rows", "judged", "alerts", "blind", "skipped", "incidents")
    )
    if not judged:
        sentences = [f"{text[0].upper()}{text[1:]}." for text in why_unjudged(settings, streams)]
        return Assessment("bad", "Nothing was judged", sentences)
    alphas = " or ".join(map(percent, sorted({route.monitor.alpha for route in routes})))
    each = [
        routes[settings.route_of(name)].monitor.expected_alerts(stream.judged)
        for name, stream in summaries.items()
    ]
    expected = sum(each)
    sentences = [
        f"Of {_some(judged, 'judged row')}, {alerts:,} alerted ({percent(alerts / judged)}), "
        f"making {_some(incidents, 'incident')}. At the false-alert rate of {alphas} that "
        f"was asked for, chance alone raises up to {expected:,.1f} alerts on average."
    ]
    if has_checks := not all(route.alerts.is_cost_only for route in routes):
        checks = dict.fromkeys(check for route in routes for check in route.alerts.checks)
        sentences = [
            f"Of {_some(judged, 'judged row')}, {alerts:,} alerted ({percent(alerts / judged)}), "
            f"making {_some(incidents, 'incident')}.",
            f"The checks were {listed(checks)}.",
        ]
    else:
        sentences += (_worst(alert, len(digest.targets) > 1) for alert in digest.worst[:1])
    often = not has_checks and sum(map(is_excessive, (stream.alerts for stream in streams), each))
    if often and len(streams) > 1:
        sentences.append(
            f"{often:,} of the {len(streams):,} streams alerted at over twice the asked rate."
        )
    if blind:
        remedy = (
            "Rule qtilde, a longer window" if settings.monitor.rule == "qbar" else "A longer window"
        )
        sentences.append(
            f"The monitor was blind, and could not alert, on {_some(blind, 'row')} "
            f"({percent(blind / judged)}). {remedy} or fewer features help."
        )
    if daily := [s.incidents_per_day for s in streams if s.incidents_per_day is not None]:
        sentences.append(f"Incidents came at {sum(daily):.3g} a day.")
    sentences += digest.findings.sentences()
    rows, skipped_many = max(rows, digest.records), _skipped_many(streams, digest)
    if skipped and not skipped_many:
        sentences.append(
            f"{_some(skipped, 'bad row')} of {rows:,} had to be skipped; {digest.first_fault}."
        )
    if idle := sum(stream.idle for stream in streams):
        sentences.append(f"Idle, and so not judged: {_some(idle, 'row')}.")
    if unlearnt := sum(stream.unlearnt for stream in streams):
        sentences.append(
            f"{_some(unlearnt, 'row')} ({percent(unlearnt / judged)}) had no part in the learning. "
            "If those were healthy, their share adds to the false-alert rate."
        )
    sentences += dict.fromkeys(map(_exactness, routes))
    if settings.monitor.early:
        sentences.append("With early, a stream's first rows alert more often; that is allowed for.")
    if 2 * blind > judged:
        return Assessment("bad", "The monitor was blind most of the time", sentences)
    if has_checks and incidents:  # no rate says how many of those are chance
        return Assessment("bad", f"{_some(incidents, 'incident')} to look at", sentences)
    if is_excessive(alerts, expected):
        sentences.insert(1, "That suggests real faults, or data that drifts or clusters.")
        return Assessment("bad", "Far more alerts than chance raises", sentences)
    if skipped_many:
        return Assessment("fair", "Few alerts, but many rows were skipped", sentences)
    if digest.imbalance:
        return Assessment("fair", "Few alerts, but one target drowns the others", sentences)
    if often:
        return Assessment("fair", "Few alerts overall, but some streams stand out", sentences)
    if digest.worst and digest.worst[0].excess > FAR:
        return Assessment(
            "fair", "Few alerts, but at least one is far past its threshold", sentences
        )
    if has_checks:
        return Assessment("good", "No incidents", sentences)
    if alerts > expected:
        return Assessment("fair", "Somewhat more alerts than chance raises on average", sentences)
    return Assessment("good", "No more alerts than chance alone may raise", sentences)


def is_excessive(alerts: int, expected: float) -> bool:
    return alerts > max(MUCH * expected, expected + FEW)


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _worst(alert: Alert, with_cause: bool) -> str:
    when = f"row {alert.row}" if alert.time is None else alert.time
    where = "" if alert.stream == DEFAULT_STREAM else f" in {alert.stream}"
    cause = "".join(
        f" The main cause was {cause.target}." for cause in alert.causes[:1] if with_cause
    )
    size = (
        f"{alert.excess:,.1f} times its threshold" if alert.threshold else "over a threshold of 0"
    )
    if alert.cost == math.inf:
        return f"The worst alert, at {when}{where}, broke a relation that had always held.{cause}"
    return f"The worst alert, at {when}{where}, had a cost {size}.{cause}"


def _exactness(settings: Settings) -> str:
    if settings.monitor.adapt:
        return "With adapt, the rate is steered to the asked one on any data, faults included."
    if not settings.alerts.is_cost_only:
        return "The charts of cost and coverage are of the cost rule, and not of the other checks."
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


def _some(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
