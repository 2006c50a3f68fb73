"""Users' programs rely on all that is in surface.txt, so it may grow, and never shrink."""

import importlib
import importlib.util
import inspect
from functools import cached_property
from pathlib import Path

import pytest
import typer
from msgspec.structs import fields

from streamcov.cli import app
from streamcov.config.settings import TABLES
from tests.environment import lacking

PROMISED = Path(__file__).with_name("surface.txt").read_text().splitlines()
RESULTS = {"Backtest", "Fit", "PipelineResult"}  # which users are given, and do not construct


def call(name, function):
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return f"{name}{inspect.Signature([p for p in parameters if p.name != 'self'])}"


def python_surface(module):
    for name in (package := importlib.import_module(module)).__all__:
        thing, name = getattr(package, name), f"{module}:{name}"
        yield name if thing.__name__ in RESULTS else call(name, thing)
        ours = (c for c in getattr(thing, "__mro__", ()) if c.__module__.startswith("streamcov"))
        for member in sorted({member for its in ours for member in vars(its) if member[0] != "_"}):
            if inspect.isroutine(value := getattr(thing, member)) and callable(value):
                yield call(f"{name}.{member}", value)
            elif isinstance(value, property | cached_property):
                yield f"{name}.{member}"


def words_of(title, words):
    return f"{title} {' '.join(sorted(words))}"


def command_surface():
    for name, command in typer.main.get_command(app).commands.items():
        yield words_of(f"command:{name}", (flag for p in command.params for flag in p.opts))


def config_surface():
    for name, table in TABLES.items():
        yield words_of(f"config:{name}", (field.name for field in fields(table)))


def promised(prefix):
    return [line for line in PROMISED if line.startswith(f"{prefix}:")]


@pytest.mark.parametrize("module", ["", ".stats", ".river", ".spark"])
def test_the_python_names_and_arguments_are_those_promised(module):
    if module == ".spark" and not importlib.util.find_spec("pyspark"):
        lacking("the spark extra is not installed")
    assert [*python_surface(f"streamcov{module}")] == promised(f"streamcov{module}")


def test_the_flags_and_config_keys_are_those_promised():
    assert [*command_surface(), *config_surface()] == promised("command") + promised("config")
