"""What the setting `query` means for the others."""

from typing import Any

from streamcov.config.durations import is_duration, seconds_in

STREAM, TIME, VALUE = "stream", "time", "value"  # the columns that Prometheus's records have
SILENT_STEPS, LEAST_SILENCE = 5, 30.0  # the default `silent_after`, in steps and in seconds
_UNUSED = ("features", "pivot", "values", "labels", "fields", "columns", "sheet", "separately")


def with_query_defaults(values: dict[str, Any]) -> dict[str, Any]:
    """Return the settings with the columns and the `silent_after` that a query implies."""
    if values.get("query") is None:
        return values
    if not is_duration(every := values.get("every")):
        raise ValueError("query needs every, the time between two rows, as 1m")
    if unused := [name for name in _UNUSED if values.get(name)]:
        raise ValueError(
            f"{unused[0]} does not go with query, which gives one value in each series"
        )
    targets = values.get("targets") or VALUE
    if values.get("time") not in (None, TIME) or targets not in (VALUE, [VALUE], (VALUE,)):
        raise ValueError(
            f"with query, time is {TIME!r} and the target is {VALUE!r}; leave them out"
        )
    silence = max(SILENT_STEPS * seconds_in("every", str(every)), LEAST_SILENCE)
    defaults = {"key": STREAM, "silent_after": silence}
    given = {name: values.get(name) or default for name, default in defaults.items()}
    return values | given | {"time": TIME, "targets": (VALUE,)}
