"""The presets: commented configs inside the package, which a user's own settings override."""

import logging
import math
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

from msgspec.structs import replace

from streamcov.config.durations import as_numbers
from streamcov.config.settings import Override, Preset, Settings
from streamcov.errors import UsageError, hint

log = logging.getLogger(__name__)

NAMES = ("markets", "sensors", "process", "metrics", "wear")
_OFF_AT_ZERO = ("reject_above", "relearn_after")  # since a flag or a config cannot say None


def text_of(name: object) -> str:
    if name not in NAMES:
        raise UsageError(f"there is no preset {name!r}; {hint(str(name), NAMES)}")
    return files(__name__).joinpath(f"{name}.toml").read_text("utf-8")


def applied(preset: Preset) -> Settings:
    """Return a preset's settings. Its values give way where they conflict with the user's."""
    values = dict(preset.values)
    try:
        given = as_numbers(preset.given, (values | preset.given).get("every"))
    except ValueError as error:
        raise UsageError(error) from None
    if "checks" in values:  # the check season goes with a season
        others = [check for check in values["checks"] if check != "season"]
        values["checks"] = [*others, "season"] if (values | given).get("season") else others
    if isinstance(window := given.get("window"), int) and window < values.get("min_window", 0):
        del values["min_window"]
    if "averages" in values:  # its short window and its fit must not refuse the user's settings
        values = _giving_way(values, given)
    if isinstance(values.get("margin"), dict) and isinstance(given.get("margin"), dict):
        given = given | {"margin": values["margin"] | given["margin"]}
    given = given | {name: None for name in _OFF_AT_ZERO if given.get(name) == 0}
    try:
        return replace(Settings.of(values | given), preset=preset)
    except UsageError as error:
        names = [name for name in values if name not in given and name in str(error).split()]
        if not names:
            raise
        off = "; 0 turns that off" if set(names) <= set(_OFF_AT_ZERO) else ""
        raise UsageError(
            f"{error} (preset {preset.name} sets {' and '.join(names)}{off})"
        ) from None


def _giving_way(values: dict[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a preset's values, with its window and fit changed as far as the user's need."""

    def numbers(name: str) -> list[float]:
        items = given.get(name) if isinstance(given.get(name), list | tuple) else [given.get(name)]
        return [item for item in items or () if isinstance(item, float)]

    rates = numbers("alpha") + [1 - level for level in numbers("levels")]
    rates += [min(level, 1 - level) for level in numbers("quantiles")]
    if given.get("rule") == "conformal":  # each tail has half of alpha
        rates += [alpha / 2 for alpha in numbers("alpha") or [values.get("alpha", 0.01)]]
    needs = [math.ceil(1 / rate) for rate in rates if rate > 1e-9]
    needs += [rows for rows in [given.get("min_window")] if isinstance(rows, int)]
    values = values | {"window": max([values["window"], *needs])}
    if given.get("ridge") or given.get("rule") == "joint":
        del values["own_lags"]
    return values


def as_stored(settings: Settings, stored: Mapping[str, Any]) -> Settings:
    """Return the settings with the preset's values from when the store or checkpoint began."""
    if settings.overrides:
        earlier = {each["streams"]: each for each in stored.get("overrides", ())}
        *own, rest = settings.routes
        overrides = (
            Override(glob, as_stored(route, earlier.get(glob, {})))
            for glob, route in zip((each.streams for each in settings.overrides), own, strict=True)
        )
        return replace(as_stored(rest, stored), overrides=tuple(overrides))
    then, now = stored.get("preset"), settings.preset
    if not (then and now) or then["name"] != now.name:
        return settings
    return _with_values(settings, replace(now, values=then["values"]))


def without_a_clock(settings: Settings) -> Settings:
    """Drop a preset's time settings if there is no time column, and raise for the user's own."""
    if settings.overrides and settings.source.time is None:
        return settings.mapped(without_a_clock)
    if settings.source.time is None and (names := settings.paging.clock_settings):
        raise UsageError(
            f"{' and '.join(names)}: that needs each row's time; set time to its column"
        )
    if not (names := settings.clock_settings) or settings.source.time is not None:
        return settings
    preset, both = settings.preset, " and ".join(names)
    if not preset or preset.given.keys() & names or "every" in names:
        what = "a duration" if {*names} <= {"season", "max_gap", "every"} else "that"
        raise UsageError(f"{both}: {what} needs each row's time; set time to its column")
    has_surprise = "surprise" in settings.alerts.checks
    also = ". Without it, surprise takes 12 rows for an hour" if has_surprise else ""
    log.warning(
        "preset %s leaves out %s; to use it, set time to a column%s", preset.name, both, also
    )
    values = {name: value for name, value in preset.values.items() if name not in names}
    return _with_values(settings, replace(preset, values=values))


def _with_values(settings: Settings, preset: Preset) -> Settings:
    """Apply a preset again, but keep the targets and the source's settings, such as its time."""
    new = applied(preset)
    model = replace(new.model, targets=settings.model.targets)
    return replace(new, source=settings.source, model=model)
