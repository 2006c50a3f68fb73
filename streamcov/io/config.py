"""Settings from a TOML file, under those given directly."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamcov.io import text
from streamcov.io.source_names import kind_of
from streamcov.pipeline.errors import UsageError, hint
from streamcov.pipeline.settings import TABLES, Settings, table_of

_PATHS = {"source", "store", "secret_key", "allowed_keys", "server_key"}


def load_settings(config: Path | None, overrides: Mapping[str, Any]) -> Settings:
    if config is None:
        return Settings.of(overrides)
    try:
        values = _flatten(tomllib.loads("".join(text.whole_lines([config.read_bytes()]))))
    except OSError as error:
        raise UsageError(f"cannot read {config}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UsageError) as error:
        is_escape = re.search("Unescaped|hex value", str(error))
        advice = "; write a Windows path in single quotes, or with /" if is_escape else ""
        raise UsageError(f"{config}: {error}{advice}") from None
    for name in values.keys() & _PATHS:
        values[name] = _beside(config, values[name])
    return Settings.of(values | dict(overrides))


def _beside(config: Path, value: Any) -> Any:
    if isinstance(value, list):
        return [_beside(config, item) for item in value]
    is_path = isinstance(value, str) and kind_of(value) == "path"
    return str(config.parent / Path(value).expanduser()) if is_path else value


def _flatten(document: dict[str, Any]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for table, keys in document.items():
        if not isinstance(keys, dict):
            raise UsageError(f"{table} belongs under [{table_of(table)}]")
        if table not in TABLES:
            raise UsageError(f"there is no table [{table}]; {hint(table, TABLES)}")
        for name in keys:
            if table_of(name) != table:
                raise UsageError(f"{name} belongs under [{table_of(name)}], not [{table}]")
        values |= keys
    return values
