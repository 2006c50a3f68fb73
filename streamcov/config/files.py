"""Settings from a TOML file, under those given directly, and settings as such a file."""

import logging
import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from streamcov import text
from streamcov.config import presets
from streamcov.config.advice import without_effect
from streamcov.config.durations import is_duration
from streamcov.config.overrides import overrides_of
from streamcov.config.settings import TABLES, Preset, Settings, table_of
from streamcov.config.source_names import kind_of
from streamcov.errors import UsageError, hint

log = logging.getLogger(__name__)

Config = str | os.PathLike[str] | None
_PATHS = {"source", "store", "secret_key", "allowed_keys", "server_key"}
_PATHS |= {"ca_file", "client_cert", "client_key", "control_keys", "history"}


def load_settings(config: Config, overrides: Mapping[str, Any]) -> Settings:
    return settings_from(load_values(config, overrides))


def settings_from(given: dict[str, Any]) -> Settings:
    """Return the settings that these values make, with any overrides."""
    tables, warned = given.pop("overrides", None), set[str]()

    def settings_with(own: dict[str, Any]) -> Settings:
        settings = _on_preset(given | own)
        for line in without_effect(settings, own or given):
            if line not in warned:
                warned.add(line)
                log.warning("%s", line)
        return settings

    rest = settings_with({})
    return replace(rest, overrides=overrides_of(tables, rest, settings_with)) if tables else rest


def _on_preset(given: dict[str, Any]) -> Settings:
    """Return the settings that these values make, on top of any preset that they name."""
    if (name := given.pop("preset", None)) is None:
        return Settings.of(given)
    return presets.applied(Preset(name, _flatten(tomllib.loads(presets.text_of(name))), given))


def load_values(config: Config, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that were given, by name and not yet checked."""
    if not config:
        return dict(overrides)
    if not isinstance(config, str | os.PathLike):
        raise UsageError("config must be the path of a TOML file; give settings as keywords")
    file = Path(config).expanduser()
    try:
        values = _flatten(tomllib.loads("".join(text.whole_lines([file.read_bytes()]))))
    except OSError as error:
        raise UsageError(f"cannot read {config}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UsageError) as error:
        is_escape = re.search("Unescaped|hex value", str(error))
        advice = "; write a Windows path in single quotes, or with /" if is_escape else ""
        raise UsageError(f"{config}: {error}{advice}") from None
    for name in values.keys() & _PATHS:
        values[name] = _moved(values[name], lambda path: file.parent / path)
    return values | dict(overrides)


def tables_of(settings: Settings, always: Collection[str], folder: Path) -> dict[str, Any]:
    """Return a config for `folder`, of the settings in `always` and those that are changed."""

    def relative(path: Path) -> Path:
        """Make a path relative, unless it would climb to the root and break if the config moved."""
        path, here = path.absolute().parent.resolve() / path.name, folder.resolve()
        is_near = path.anchor == here.anchor and path.parts[:2] == here.parts[:2]
        return Path(os.path.relpath(path, here)) if is_near else path

    tables: dict[str, Any] = {}
    for table in TABLES:
        for name, value in msgspec.to_builtins(getattr(settings, table)).items():
            if name in always or value != getattr(TABLES[table](), name):
                value = _moved(value, relative) if name in _PATHS else value
                tables.setdefault(table, {})[name] = value
    return tables


def _moved(value: Any, move: Callable[[Path], Path]) -> Any:
    if isinstance(value, list | tuple):
        return [_moved(item, move) for item in value]
    is_path = isinstance(value, str) and kind_of(value) == "path" and not is_duration(value)
    return str(move(Path(value).expanduser())) if is_path else value


def _dotted(table: Any) -> Any:
    """Undo the nesting that TOML makes of a name with dots and no quotes, such as sasl.username."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for name, value in table.items():
        inner = _dotted(value)
        flat |= (
            {f"{name}.{n}": v for n, v in inner.items()} if inner is not value else {name: value}
        )
    return flat


def _flatten(document: dict[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {
        name: document.pop(name) for name in ("preset", "overrides") if name in document
    }
    if isinstance(source := document.get("source", {}), dict) and "kafka" in source:
        source["kafka"] = _dotted(source["kafka"])
    for table, keys in document.items():
        if table == "override":
            raise UsageError("there is no table [[override]]; write [[overrides]]")
        if not isinstance(keys, dict):
            raise UsageError(f"{table} belongs under [{table_of(table)}]")
        if table not in TABLES:
            advice = "write [source.kafka]" if table == "kafka" else hint(table, TABLES)
            raise UsageError(f"there is no table [{table}]; {advice}")
        for name in keys:
            if name == "preset":
                raise UsageError("preset belongs on the first line, above every [table]")
            if table_of(name) != table:
                raise UsageError(f"{name} belongs under [{table_of(name)}], not [{table}]")
        values |= keys
    return values
