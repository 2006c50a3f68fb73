"""The command line. Commands import their work when they run, so that --help is instant."""

import atexit
import contextlib
import gc
import io
import logging
import signal
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup, TyperOption

from streamcov import __version__
from streamcov.cli import (
    backtest,
    compare,
    control,
    dashboard,
    demo,
    events,
    feed,
    fit,
    keys,
    preset,
    run,
    select,
    watch,
)
from streamcov.cli.signals import ignore_signals
from streamcov.errors import RunError, UsageError
from streamcov.extras import MissingExtraError
from streamcov.text import printable

log = logging.getLogger("streamcov")


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_switches(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _with_bare_switches(super().get_params(ctx))


def _with_bare_switches(parameters: list[Any]) -> list[Any]:
    """Hide the <bool> that Typer's help shows after a switch, as if it took a value."""
    for parameter in parameters:
        if isinstance(parameter, TyperOption) and parameter.is_flag:
            parameter.metavar = ""
    return parameters


app = typer.Typer(cls=_Group, add_completion=False, pretty_exceptions_enable=False)
for module in (
    demo,
    run,
    watch,
    control,
    feed,
    backtest,
    compare,
    preset,
    fit,
    select,
    events,
    dashboard,
    keys,
):
    app.command(cls=_Command)(getattr(module, module.__name__.rpartition(".")[2]))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"streamcov {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Watch streams of numbers, with alerts at a guaranteed false-alert rate."""


def main() -> None:
    gc.set_threshold(50_000)  # at Python's 700, collecting takes a fifth of the start-up
    atexit.register(gc.freeze)  # and a last collection would only delay the exit
    log.addHandler(_OneLine())
    log.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the locale lacks must not be fatal
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # run the clean-ups
    code = _exit_code(sys.argv[1:] or ["--help"])
    ignore_signals()
    sys.exit(code)


def _exit_code(arguments: list[str]) -> int:
    try:
        return app(arguments, prog_name="streamcov", standalone_mode=False) or 0
    except (UsageError, MissingExtraError) as error:
        return _fail(2, error)
    except typer.TyperException as error:
        return _fail(2, error.format_message())
    except MemoryError:
        return _fail(1, "out of memory; try a shorter window, or fewer columns or keys")
    except (RunError, OSError) as error:
        return _fail(1, error)


def _fail(code: int, message: object) -> int:
    log.error("error: %s", message)
    return code


class _OneLine(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A progress bar stands in for sys.stderr while it is shown, to keep lines above itself.
        with contextlib.suppress(OSError):
            sys.stderr.write(f"streamcov: {printable(record.getMessage())}\n")
