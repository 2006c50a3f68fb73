"""Why a source ended with no verdict, and what to do about it."""

from collections.abc import Collection, Mapping

from streamcov.checks import BAND_CHECKS
from streamcov.checks.shapes import peaks
from streamcov.checks.shapes.recent import KEPT, MEDIAN_OF
from streamcov.config.settings import Settings
from streamcov.core.keys import DEFAULT_STREAM
from streamcov.errors import listed
from streamcov.pipeline.stream import Summary
from streamcov.prepare.stages import warm_up_rows


def unjudged_streams(settings: Settings, summaries: Mapping[str, Summary]) -> str | None:
    """Return a warning with its remedy, if some streams were judged and others never."""
    # Records with no key are counted under the default stream, which is then no real one.
    real = {n: s for n, s in summaries.items() if n != DEFAULT_STREAM or s.rows > s.skipped}
    never = {name: summary for name, summary in real.items() if not summary.judged}
    if not 0 < len(never) < len(real):
        return None
    cause, remedy = why_unjudged(settings.of_stream(next(iter(never))), never.values())
    counts = f"{len(never):,} of {len(real):,} streams {'were' if len(never) > 1 else 'was'}"
    return f"{counts} never judged, so nothing is known of {listed(never)}: {cause}; {remedy}"


def why_unjudged(settings: Settings, summaries: Collection[Summary]) -> tuple[str, str]:
    """Return the cause and its remedy."""
    model, needed = settings.model, _rows_for_a_verdict(settings)
    most = max((s.rows - s.skipped - s.idle for s in summaries), default=0)
    rows = f"good {f'spans of {model.every}' if model.every else 'rows'}"
    if not most and any(summary.idle for summary in summaries):
        return "every row was idle", f"check {'when' if model.when else 'pause'}"
    if most >= needed:
        causes = {"season": model.season, "max_gap": model.max_gap, "when": model.when}
        names = " and ".join(name for name, value in causes.items() if value) or "pause and checks"
        cause = f"a stream had {most:,} {rows}, but too few had the past that they need"
        return cause, f"check {names}"
    if isinstance(model.season, str) and not model.averages:
        rows += f" after the first {model.season}"
    lengths = "min_window" if settings.monitor.min_window else "window or min_window"
    return (
        f"the first verdict needs {needed:,} {rows} in a stream, and the most was {most}",
        f"set a shorter {lengths}{', or a shorter season' if model.season else ''}",
    )


def _rows_for_a_verdict(settings: Settings) -> int:
    """Return the fewest good rows with which any of the checks can judge."""
    checks, fit = settings.alerts.checks, warm_up_rows(settings)
    # With features a band is of residuals, so its warm-up starts when the fit has ended its own.
    band = settings.monitor.warm_up + (fit if settings.model.features else 1)
    leads = {"spike": MEDIAN_OF, "noise": KEPT}
    needs = [
        band + leads.get(c.name, max(c.overlap - 1, 0)) for c in BAND_CHECKS if c.name in checks
    ]
    if "surprise" in checks:
        needs.append(fit + peaks.ROWS * (peaks.FEWEST + 1))
    return fit if "cost" in checks else min(needs, default=fit)
