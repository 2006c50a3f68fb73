"""How many streams the limits leave room for."""

from streamcov.engine.machine import footprint
from streamcov.pipeline.errors import UsageError
from streamcov.pipeline.settings import MB, Settings


def room(settings: Settings, targets: int) -> tuple[int, str]:
    """The most streams, and what to tell one more."""
    limits = settings.limits
    fitting = int(limits.max_memory_mb * MB / _bytes_a_stream(settings, targets))
    if limits.max_streams <= fitting:
        return limits.max_streams, f"max_streams is {limits.max_streams}"
    return fitting, f"{fitting} windows fill max_memory_mb, which is {limits.max_memory_mb:g}"


def require_room(settings: Settings, targets: int) -> None:
    if not room(settings, targets)[0]:
        raise UsageError(
            f"one window needs {_bytes_a_stream(settings, targets) / MB:,.2f} MB, and "
            f"max_memory_mb is {settings.limits.max_memory_mb:g}; raise it, or use a shorter "
            "window or fewer columns"
        )


def _bytes_a_stream(settings: Settings, targets: int) -> int:
    model = settings.model
    features = len(model.features) + model.lags * targets
    return settings.monitor.size * footprint(settings.monitor, features, targets)
