"""Flags made from the declaration of the settings."""

import contextlib
import csv
import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import typer
from msgspec.structs import FieldInfo, fields

from streamcov.config.durations import LENGTHS
from streamcov.config.files import load_settings
from streamcov.config.presets import NAMES
from streamcov.config.settings import TABLES, table_of
from streamcov.engine.validation import got
from streamcov.errors import UsageError

Command = Callable[..., None]
# What most users need. --help lists these first, and the other settings under their tables' names.
COMMON = ("time", "key", "targets", "features", "season", "window", "alpha", "store", "notify")
_FIELDS = {field.name: field for table in TABLES.values() for field in fields(table)}
_CONFIG = Annotated[
    Path | None, typer.Option("--config", "-c", help="A TOML file of settings. Flags override it.")
]
_PRESET = Annotated[
    str | None,
    typer.Option(help=f"Start from a preset: {', '.join(NAMES)}. A config and flags override it."),
]
_NUMBERS_OR_TEXT = ("scale", "margin", "direction", "min_change")  # or tables of them
# These settings take a duration, or else a number of this type.
_DURATIONS = {"season": int, "silent_after": float} | dict.fromkeys(LENGTHS, int)


def with_settings(
    *, without: tuple[str, ...] = (), load: Callable[..., object] = load_settings
) -> Callable[[Command], Command]:
    """Replace a command's first parameter by SOURCE, --config and a flag for each setting.

    `without` names the settings, and the tables as [name], that mean nothing to the command.
    `load` makes the first argument from the config's path and the flags' values.
    """
    declared = [
        name for name in _FIELDS if name not in without and f"[{table_of(name)}]" not in without
    ]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(config: Path | None, **arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in declared}
            values = {
                name: _parsed(name, value) for name, value in given.items() if value is not None
            }
            if (preset := arguments.pop("preset", None)) is not None:
                values["preset"] = preset
            command(load(config, values), **arguments)

        own = list(inspect.signature(command).parameters.values())[1:]
        flags = {
            name: _parameter(name, Annotated[_flag_type(name) | None, _flag(name)])
            for name in declared
        }
        common = [flags.pop(name) for name in COMMON if name in flags]
        parameters = [
            *([] if "preset" in without else [_parameter("preset", _PRESET)]),
            _parameter("config", _CONFIG),
            *common,
            *(parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own),
            *flags.values(),
        ]
        wrapper.__dict__["__signature__"] = inspect.Signature(parameters)
        wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return wrapper

    return decorate


def _parameter(name: str, annotation: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _flag(name: str) -> Any:
    field = _FIELDS[name]
    description = get_args(field.type)[1].description
    if name == "source":
        return typer.Argument(help=description, metavar="SOURCE")
    kind = _kind(field)
    metavar = {tuple: "A,B,...", dict: "A=X,B=Y,..."}.get(get_origin(kind))
    if get_origin(kind) is Literal and len(get_args(kind)) > 2:  # the description names them
        metavar = "<choice>"
    return typer.Option(
        help=description + ("" if field.default in (None, ()) else f" Default: {_shown(field)}."),
        metavar=metavar,
        rich_help_panel=None if name in COMMON else table_of(name).capitalize(),
    )


def _shown(field: FieldInfo) -> str:
    if isinstance(field.default, tuple):
        return ",".join(field.default)
    return field.default if isinstance(field.default, str) else str(field.default).lower()


def _flag_type(name: str) -> Any:
    kind = str if name in (*_NUMBERS_OR_TEXT, *_DURATIONS, "projection") else _kind(_FIELDS[name])
    return list[str] if get_origin(kind) in (tuple, dict) else kind


def _kind(field: FieldInfo) -> Any:
    """Return the setting's type, without its description or any None."""
    kind = get_args(field.type)[0]
    if get_origin(kind) in (Union, UnionType):
        return next(member for member in get_args(kind) if member is not NoneType)
    return kind


def _parsed(name: str, value: Any) -> Any:
    """Parse a flag's value into a setting's. A list is written a,b and a table a=1,b=2."""
    if name == "kafka" and all(one.count("=") == 1 for one in value):  # a value may be a list
        return dict(map(_named_text, value))
    if get_origin(_kind(_FIELDS[name])) is dict:
        return dict(split(name, _named_text, ",".join(value), "NAME=VALUE pairs"))
    if name == "notify":  # a URL may have commas of its own
        return [url for given in value for url in re.split(r",\s*(?=[\w+-]+://)", given)]
    if name == "pause":  # and a span may list its days
        return value
    if name == "missing":
        return split(name, _number_or_text, ",".join(value))
    if name == "projection":
        return [split(name, float, row) for row in value.split(";") if row.strip()]
    if isinstance(value, list):
        kind = get_args(_kind(_FIELDS[name]))[0]
        return split(name, kind if kind in (float, int) else str, ",".join(value))
    if name in _DURATIONS:
        with contextlib.suppress(ValueError):
            return _DURATIONS[name](value)
        return value
    if name == "direction" and "=" in value:
        return dict(split(name, _named_text, value, "NAME=VALUE pairs"))
    if name not in _NUMBERS_OR_TEXT or name == "direction" or value.isalpha():
        return value
    number = _number_or_share if name == "min_change" else float
    if "=" in value:
        return dict(split(name, functools.partial(_named_number, number), value))
    numbers = split(name, number, value)
    return numbers if name == "scale" or len(numbers) != 1 else numbers[0]


def split(name: str, convert: Callable[[str], Any], text: str, what: str = "numbers") -> list[Any]:
    try:
        items = next(csv.reader([text], skipinitialspace=True))  # so that a name can be quoted
        return [convert(item.strip()) for item in items if item.strip()]
    except (ValueError, csv.Error):
        given = got(_FIELDS[name].type, text) if name in _FIELDS else f"; got {text!r}"
        raise UsageError(f"{name} must be {what} with commas between{given}") from None


def _number_or_text(item: str) -> float | str:
    try:
        return float(item)
    except ValueError:
        return item


def _named_text(item: str) -> tuple[str, str]:
    name, text = item.split("=", 1)
    return name.strip(), text.strip()


def _number_or_share(item: str) -> float | str:
    return item.strip() if item.endswith("%") else float(item)


def _named_number(convert: Callable[[str], Any], item: str) -> tuple[str, Any]:
    name, number = item.rsplit("=", 1)
    return name.strip(), convert(number)
