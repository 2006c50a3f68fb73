"""Settings from a TOML file, under those given directly, and settings as such a file."""

import logging
import os
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import msgspec

from streamcov import text
from streamcov.config import presets
from streamcov.config.advice import without_effect
from streamcov.config.settings import TABLES, Preset, Settings, table_of
from streamcov.config.source_names import kind_of
from streamcov.errors import UsageError, hint

log = logging.getLogger(__name__)

Config = str | os.PathLike[str] | None
_PATHS = {"source", "store", "secret_key", "allowed_keys", "server_key"}
_PATHS |= {"ca_file", "client_cert", "client_key", "control_keys"}


def load_settings(config: Config, overrides: Mapping[str, Any]) -> Settings:
    return settings_from(load_values(config, overrides))


def settings_from(given: dict[str, Any]) -> Settings:
    """Return the settings that these values make, on top of any preset that they name."""
    if (name := given.pop("preset", None)) is None:
        settings = Settings.of(given)
    else:
        values = _flatten(tomllib.loads(presets.text_of(name)))
        settings = presets.applied(Preset(name, values, given))
    for line in without_effect(settings, given):
        log.warning("%s", line)
    return settings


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
    is_path = isinstance(value, str) and kind_of(value) == "path"
    return str(move(Path(value).expanduser())) if is_path else value


def _flatten(document: dict[str, Any]) -> dict[str, Any]:
    values = {"preset": document.pop("preset")} if "preset" in document else {}
    for table, keys in document.items():
        if not isinstance(keys, dict):
            raise UsageError(f"{table} belongs under [{table_of(table)}]")
        if table not in TABLES:
            raise UsageError(f"there is no table [{table}]; {hint(table, TABLES)}")
        for name in keys:
            if name == "preset":
                raise UsageError("preset belongs on the first line, above every [table]")
            if table_of(name) != table:
                raise UsageError(f"{name} belongs under [{table_of(name)}], not [{table}]")
        values |= keys
    return values
