"""Whether a model fits its window, and how many streams the limits leave room for."""

from streamcov.config.settings import MB, Settings
from streamcov.engine.monitors import Layout, footprint
from streamcov.errors import UsageError
from streamcov.pipeline.design import engine_settings


def room(settings: Settings, targets: int) -> tuple[int, str]:
    """The most streams, and what to tell one more."""
    limits = settings.limits
    fitting = int(limits.max_memory_mb * MB / _bytes_a_stream(settings, targets))
    if limits.max_streams <= fitting:
        return limits.max_streams, f"max_streams is {limits.max_streams}"
    return fitting, f"{fitting} windows fill max_memory_mb, which is {limits.max_memory_mb:g}"


def require_room(settings: Settings, targets: int) -> None:
    monitor = settings.monitor
    width = monitor.intercept + settings.model.width(targets)
    if width > monitor.window and not monitor.ridge:
        raise UsageError(
            f"the model has {width} coefficients, features and lags included, and the window "
            f"only {monitor.window} rows; use fewer, a longer window, or ridge"
        )
    if not room(settings, targets)[0]:
        raise UsageError(
            f"one window needs {_bytes_a_stream(settings, targets) / MB:,.2f} MB, and "
            f"max_memory_mb is {settings.limits.max_memory_mb:g}; raise it, or use a shorter "
            "window or fewer columns"
        )


def _bytes_a_stream(settings: Settings, targets: int) -> int:
    model, monitor = settings.model, settings.monitor
    shape = model.width(targets), targets, 1
    if model.is_separate:
        shape = targets * (monitor.intercept + model.width(targets)), 1, targets
    past = 8 * model.reach * (targets + len(model.features))
    return footprint(engine_settings(model, monitor), Layout(*shape)) + past
