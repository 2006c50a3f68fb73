import contextlib
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer
from rich.console import Console

from streamcov.cli.flags import split, with_settings
from streamcov.config.files import load_values, tables_of
from streamcov.config.scopes import REMOTE, RUN_ONLY
from streamcov.errors import UsageError, hint
from streamcov.plain import plain
from streamcov.text import printable
from streamcov.views.progress_bar import progress_bar
from streamcov.views.terminal import print_json, ranking_table, summary_tables

METHODS = (
    *("no-feature", "every-feature", "forward", "lasso", "lasso-ols", "elastic-net"),
    *("adaptive-lasso", "ridge", "components"),
)


@with_settings(
    without=(
        *RUN_ONLY,
        *REMOTE,
        "preset",
        "silent_after",
        "[paging]",
        "max_gap",
        "volatility",
        "separately",
        "every",
        "aggregate",
        "pivot",
        "values",
        "when",
        "pause",
        "angles",
        "late",
        "labels",
        "coefficients",
    ),
    load=load_values,
)
def select(
    given: dict[str, Any],
    out: Annotated[
        Path | None, typer.Option(help="Write the config to this .toml file. Default: print it.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print it all as JSON.")] = False,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B,...", help=f"Try only these of: {', '.join(METHODS)}."),
    ] = None,
    max_lags: Annotated[int, typer.Option(min=0, help="Try up to this many lags.")] = 8,
    first: Annotated[
        float, typer.Option("--split", help="The share of each stream to choose on.")
    ] = 0.5,
) -> None:
    """Choose features, lags and a window on part of a file, backtest the rest, and write a config.

    --features names the columns to choose from; by default, with --targets, all the others.

    Any other setting that you give is kept. The window, lags and ridge are searched if not given.
    """
    methods = split("method", str, ",".join(method or METHODS))
    for name in methods or [""]:
        if name not in METHODS:
            raise UsageError(f"there is no method {name!r}; {hint(name, METHODS)}")
    if not 0 < first < 1:
        raise UsageError(f"split must be between 0 and 1; got {first}")
    from streamcov.jobs.select.choice import choose
    from streamcov.sinks.files import replacing

    with contextlib.ExitStack() as stack:
        file = out and stack.enter_context(replacing(out, [".toml"], str(given.get("source"))))
        choice = choose(given, methods, max_lags, first, stack.enter_context(progress_bar()))
        always = "targets", "features", "lags", "window", "alpha"
        tables = tables_of(choice.settings, always, out.parent if out else Path())
        if file:
            file.write(msgspec.toml.encode(tables))
    ranking, streams = plain([result.row() for result in choice.ranking]), plain(choice.backtest)
    if json:
        print_json(
            {
                "chosen_on": choice.chosen_on,
                "candidates": ranking,
                "backtest": {"streams": streams},
                "config": tables,
            }
        )
        return
    console = Console()
    console.print(f"The best candidates on the first {choice.chosen_on:,} rows:\n")
    console.print(ranking_table(ranking))
    console.print("\nThe winner on the rest:", summary_tables(streams))
    if not out:
        lines = msgspec.toml.encode(tables).decode().split("\n")
        print("\nIts config, which --out saves:\n", *map(printable, lines), sep="\n", end="")
