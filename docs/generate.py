"""Write two reference pages and the keywords' types from the code. `make docs` runs this."""

import importlib
import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from msgspec.structs import FieldInfo, fields

from streamcov.config.durations import LENGTHS
from streamcov.config.presets import NAMES
from streamcov.config.scopes import RUN_ONLY, SOURCE_ONLY
from streamcov.config.settings import LABELS, MAY_BE_ONE, TABLES

ROOT = Path(__file__).parents[1]
NOTICE = "<!-- Made from the code by docs/generate.py. Edit the code, then run `make docs`. -->"

SETTINGS_INTRODUCTION = """\
Each setting is a TOML key, a flag and a Python keyword: `min_window` is the flag `--min-window`.
The defaults below apply without a preset. [Commands](commands.md#giving-settings) says how to write
lists and durations, and how a preset, a config and flags combine."""
EXPLAINED_IN = {
    "source": "[files](files.md) and [feeds](../how-to/feeds.md)",
    "model": "[describing your data](../how-to/model.md)",
    "monitor": "[the guarantee](../concepts/guarantee.md) and "
    "[learning](../how-to/tune-alerts.md#keep-faults-out-of-the-window)",
    "incidents": "[incidents](../concepts/alerts.md#incidents)",
    "publish": "[messages](messages.md) and [notifications](../how-to/notify.md)",
    "store": "[the store](../concepts/store.md)",
    "security": "[encryption](../how-to/operations.md#encrypt-the-sockets)",
    "limits": "[limits](commands.md#limits)",
    "paging": "[pages](../how-to/pages.md)",
    "alerts": "[checks](../concepts/alerts.md#checks) and [tuning](../how-to/tune-alerts.md)",
}

PYTHON_INTRODUCTION = """\
The names on this page are public, and keep working in later releases. Every other module is
internal. For worked examples, see [using it from Python](../how-to/python.md)."""
MODULES = "streamcov", "streamcov.stats", "streamcov.river", "streamcov.spark"
RESULTS = {"Backtest", "Fit", "PipelineResult"}  # which users are given, and do not construct

KEYWORDS_HEAD = '''\
"""The settings as typed keywords. Do not edit: change a setting, and then run `make docs`."""

# ruff: noqa: E501
# fmt: off
from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict'''
KEYWORDS_OF_NO_TABLE = (
    f"    preset: Literal[{', '.join(map(json.dumps, NAMES))}] | None",
    "    overrides: Sequence[Mapping[str, object]] | None",
)


def settings_page() -> Iterator[str]:
    yield from ("# Settings", NOTICE, SETTINGS_INTRODUCTION)
    for name, table in TABLES.items():
        yield from (f"## `[{name}]`", f"See {EXPLAINED_IN[name]}.")
        yield markdown_table(("setting", "default", "meaning"), map(setting_row, fields(table)))


def setting_row(field: FieldInfo) -> tuple[str, str, str]:
    kind, meta = get_args(field.type)
    meaning = meta.description
    if get_origin(kind) is Literal and not all(choice in meaning for choice in get_args(kind)):
        meaning += f" One of {', '.join(get_args(kind))}."
    default = "" if field.default in (None, ()) else f"`{json.dumps(field.default)}`"
    return f"`{field.name}`", default, re.sub(r"\S*[*$]\S*?(?=\.?(?: |$))", r"`\g<0>`", meaning)


def python_page() -> Iterator[str]:
    yield from ("# Python API", NOTICE, PYTHON_INTRODUCTION)
    for module in map(importlib.import_module, MODULES):
        yield f"## `{module.__name__}`"
        for name in module.__all__:
            thing = getattr(module, name)
            yield f"### `{module.__name__}.{name}`"
            if name not in RESULTS:
                call = textwrap.fill(name + signature(thing), 100, subsequent_indent="    ")
                yield f"```python\n{call}\n```"
            yield from paragraphs(thing)
            for member, value in members(thing):
                called = "" if not callable(value) else signature(value)
                yield f"**`{name}.{member}{called}`**"
                yield from paragraphs(value)


def members(thing: Any) -> Iterator[tuple[str, Any]]:
    """A class's public methods and properties, without those that it inherits from river."""
    ours = [c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("streamcov")]
    for name in dict.fromkeys(name for cls in reversed(ours) for name in vars(cls)):
        value = getattr(thing, name, None)
        if name[0] != "_" and (
            inspect.isroutine(value) or isinstance(value, property | cached_property)
        ):
            yield name, value


def signature(function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def paragraphs(thing: Any) -> Iterator[str]:
    """A docstring as Markdown: examples become code, and Args and Attributes become tables."""
    if not thing.__doc__:
        raise ValueError(f"{thing} is public, and needs a docstring")
    for paragraph in inspect.cleandoc(thing.__doc__).split("\n\n"):
        title, _, body = paragraph.partition(":\n")
        if paragraph.startswith(">>>"):
            yield f"```pycon\n{paragraph}\n```"
        elif heading := {"Args": "argument", "Attributes": "attribute"}.get(title):
            entries = re.split(r"\n(?=\S)", textwrap.dedent(body))
            pairs = (" ".join(entry.split()).split(": ", 1) for entry in entries)
            rows = ((re.sub(r"\w+", r"`\g<0>`", names), text) for names, text in pairs)
            yield markdown_table((heading, "meaning"), rows)
        else:
            yield paragraph


def markdown_table(header: tuple[str, ...], rows: Iterator[tuple[str, ...]]) -> str:
    lines = header, ("---",) * len(header), *rows
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def keywords_module() -> Iterator[str]:
    """An editor cannot see keywords that are found at run time, so they are written out."""
    declared = {f.name: f for table in TABLES.values() for f in fields(table)}
    lines = {name: f"    {name}: {keyword_type(field)}" for name, field in declared.items()}
    shared = (line for name, line in lines.items() if name not in (*RUN_ONLY, *SOURCE_ONLY))
    yield KEYWORDS_HEAD
    yield "\n".join(
        ["\nclass PipelineKeywords(TypedDict, total=False):", *KEYWORDS_OF_NO_TABLE, *shared]
    )
    own = (lines[name] for name in SOURCE_ONLY if name != "source")
    yield "\n".join(["\nclass BacktestKeywords(PipelineKeywords, total=False):", *own])


def keyword_type(field: FieldInfo) -> str:
    kind = get_args(field.type)[0]
    text = "Sequence[str] | " * (field.name in LABELS) + type_text(kind)
    text = "str | " * (field.name in LENGTHS) + text
    return f"{type_text(get_args(kind)[0])} | {text}" if field.name in MAY_BE_ONE else text


def type_text(kind: Any) -> str:
    """A setting that is kept as a tuple or a dict may be given as any sequence or mapping."""
    origin, parts = get_origin(kind), get_args(kind)
    if origin is Literal:
        return f"Literal[{', '.join(map(json.dumps, parts))}]"
    if origin in (Union, UnionType):
        return " | ".join(map(type_text, parts))
    if origin is tuple:
        return f"Sequence[{type_text(parts[0])}]"
    if origin is dict:
        return f"Mapping[str, {type_text(parts[1])}]"
    return "None" if kind is NoneType else kind.__name__


FILES = {
    "docs/reference/settings.md": settings_page,
    "docs/reference/python.md": python_page,
    "streamcov/config/keywords.py": keywords_module,
}


def text_of(file: str) -> str:
    return "\n\n".join(FILES[file]()) + "\n"


if __name__ == "__main__":
    for file in FILES:
        (ROOT / file).write_text(text_of(file), encoding="utf-8")
