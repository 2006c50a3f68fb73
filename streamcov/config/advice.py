"""Finds the settings that were given, and that have no effect or a wrong one beside the others."""

from collections.abc import Collection, Iterator

from streamcov.config.settings import Settings


def without_effect(settings: Settings, given: Collection[str]) -> Iterator[str]:
    """Yield a line for each such setting among those that the user has `given`."""
    model, monitor, alerts = settings.model, settings.monitor, settings.alerts
    has_cost, has_store = "cost" in alerts.checks, settings.store.store is not None
    is_filtered = has_cost or "surprise" in alerts.checks or alerts.band_checks
    needs = {  # for each: whether it is the default or has an effect, and what it would need
        "open_after": (has_cost or settings.incidents.quorum[0] == 1, "the check cost"),
        "alpha": (has_cost or "surprise" not in alerts.checks, "the check cost; try margin"),
        "adapt": (has_cost or not monitor.adapt, "the check cost"),
        "direction": (is_filtered, "a check other than stuck and missing, or coefficient"),
        "min_change": (is_filtered, "a check other than stuck and missing, or coefficient"),
        "own_lags": (model.lagged or not model.own_lags, "lags, averages or a season"),
        "relearn_after": (
            monitor.reject_above or settings.incidents.hold or not monitor.relearn_after,
            "reject_above or hold",
        ),
        "early": (monitor.min_window or not monitor.early, "min_window"),
        "retention_mb": (has_store, "store"),
        "reconfigure": (has_store or not settings.store.reconfigure, "store"),
    }
    for name, (has_effect, what) in needs.items():
        if name in given and not has_effect:
            effect = "no effect on alerts" if name == "alpha" else "no effect"
            yield f"{name} has {effect} without {what}"
    if settings.source.query and model.aggregate != "mean":
        yield "aggregate has no effect with query; use a function such as avg_over_time there"
    if (
        model.transform == "counter"
        and model.every
        and settings.is_resampled
        and "aggregate" not in given
    ):
        yield "every takes the mean of a total, which a wrap or reset spoils; set aggregate to last"
    paging = settings.paging
    if paging.critical and not (paging.budget or paging.page_after or paging.min_severity):
        yield "critical has no effect without budget or page_after; for a floor, set min_severity"
    margins = settings.preset.given.get("margin") if settings.preset else alerts.margin
    for check in margins if isinstance(margins, dict) else ():
        if check not in alerts.checks:
            yield f"the margin of {check} has no effect, since that is not among the checks"
