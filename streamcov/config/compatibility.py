"""The settings that shape a stream's state, and so may not change under a store or a checkpoint."""

import json
from collections.abc import Iterator
from typing import Any

import msgspec
from msgspec.structs import replace

from streamcov.config.settings import TABLES, Override, Preset, Settings, table_of
from streamcov.errors import quoted
from streamcov.plain import plain

_NO_SETTINGS = ("preset", "overrides", "streams")  # among what `fixed_settings` gives


def fixed_settings(settings: Settings) -> dict[str, Any]:
    """Return the settings that may not change, by name, as JSON holds them."""
    tables = settings.model, settings.monitor, settings.alerts, settings.incidents
    values = {name: getattr(table, name) for table in tables for name in table.__struct_fields__}
    values |= {"key": settings.source.key, "fields": settings.source.fields}
    values |= {"pivot": settings.source.pivot, "values": settings.source.values}
    values |= {"late": settings.source.late, "query": settings.source.query}
    if not settings.model.targets:
        values["exclude"] = settings.source.exclude
    if settings.clock_settings:
        values["timezone"] = settings.source.timezone
    if preset := settings.preset:  # only to be remembered; the settings that it gives are compared
        values["preset"] = {"name": preset.name, "values": preset.values}
    if settings.overrides:
        both = zip(settings.overrides, settings.routes, strict=False)
        values["overrides"] = [{"streams": o.streams} | fixed_settings(own) for o, own in both]
    return dict(plain(values))


def settings_of_state(stored: dict[str, Any]) -> Settings:
    """Return settings that can read a state, from what `fixed_settings` gave when it was made."""
    values = {name: stored[name] for name in stored.keys() - {*_NO_SETTINGS}}
    preset = stored.get("preset") and Preset(**stored["preset"], given={})
    own = (Override(o["streams"], settings_of_state(o)) for o in stored.get("overrides", ()))
    settings = Settings.of(values | {"max_memory_mb": 1e15})
    return replace(settings, preset=preset, overrides=tuple(own))


def changed_settings(stored: dict[str, Any], fixed: dict[str, Any]) -> str:
    """Return the changes in words. A setting newer than the state counts as having its default."""
    changes = []
    for name, value in fixed.items():
        if name in _NO_SETTINGS:
            continue
        was = stored[name] if name in stored else _default(name)
        if was != value and _shown(was) != _shown(value):
            changes.append(f"{name} was {_shown(was)} and is now {_shown(value)}")
    return ", ".join([*changes, *_changed_overrides(stored, fixed, changes)])


def _changed_overrides(
    stored: dict[str, Any], fixed: dict[str, Any], shared: list[str]
) -> Iterator[str]:
    old, new = stored.get("overrides", ()), fixed.get("overrides", ())
    was, now = ([override["streams"] for override in each] for each in (old, new))
    if was != now:
        yield f"the overrides' globs were {_shown(was)} and are now {_shown(now)}"
        return
    for glob, before, after in zip(now, old, new, strict=True):
        if (changes := changed_settings(before, after)) not in ("", ", ".join(shared)):
            yield f"for {quoted(glob)} {changes}"


def has_same_streams(old: Settings, new: Settings) -> bool:
    return (old.source.key, old.model.separately) == (new.source.key, new.model.separately)


def has_same_columns(old: Settings, new: Settings, targets: tuple[str, ...]) -> bool:
    """Return whether both read the same columns. `targets` are the old ones, named or chosen."""
    sources = (
        (s.model.features, s.model.when, s.source.pivot, s.source.values) for s in (old, new)
    )
    if not has_same_streams(old, new) or len(set(sources)) > 1:
        return False
    if not new.model.targets and old.source.exclude != new.source.exclude:
        return False
    if old.model.separately:
        return old.model.targets == new.model.targets
    return new.model.targets in (old.model.targets, targets)


def has_same_model(old: Settings, new: Settings, targets: tuple[str, ...]) -> bool:
    """Return whether the windows hold the rows that the new settings would make."""

    def rest(settings: Settings) -> tuple[object, ...]:
        model = replace(settings.model, targets=(), pause=())
        zone = settings.source.timezone if model.clock_settings or settings.source.pivot else None
        return model, settings.monitor.intercept, zone

    return has_same_columns(old, new, targets) and rest(old) == rest(new)


def _default(name: str) -> Any:
    return msgspec.to_builtins(getattr(TABLES[table_of(name)](), name))


def _shown(value: Any) -> str:
    return "unset" if value in (None, [], ()) else json.dumps(value, sort_keys=True)
