from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console

from streamcov.cli.flags import with_settings
from streamcov.config.files import load_settings
from streamcov.config.scopes import RUN_ONLY, refuse_outside_a_run
from streamcov.config.settings import Settings
from streamcov.plain import plain
from streamcov.text import printable
from streamcov.views.progress_bar import progress_bar
from streamcov.views.terminal import (
    budget_table,
    forecast_table,
    incident_lines,
    page_lines,
    print_json,
    summary_tables,
)


def _load(config: Path | None, flags: dict[str, Any]) -> Settings:
    refuse_outside_a_run(flags, settings := load_settings(config, flags))
    return settings


@with_settings(without=RUN_ONLY, load=_load)
def backtest(
    settings: Settings,
    json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(help="Write every row's verdict to a .csv, .parquet or .jsonl file."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(help="Write a page with charts to an .html file.")
    ] = None,
    incidents: Annotated[
        Path | None,
        typer.Option(help="Write every incident to a .csv, .parquet or .jsonl file."),
    ] = None,
) -> None:
    """Judge a whole file at full speed, and print its incidents or pages and a summary."""
    from streamcov.jobs import backtest as job

    with progress_bar() as progress:
        summaries, findings = job.backtest(settings, out, report, incidents, progress)
    if json:
        return print_json(plain({"streams": summaries} | findings.as_json()))
    opened = sum(summary.incidents for summary in summaries.values())
    is_paged = findings.pages is not None
    for line in (
        page_lines(findings.pages or [], opened)
        if is_paged
        else incident_lines(findings.incidents, opened)
    ):
        print(line)
    Console().print(summary_tables(plain(summaries)))
    for line in findings.sentences():
        print(printable(line))
    if any(value is not None for each in findings.forecasts.values() for value in each.values()):
        Console().print("", forecast_table(findings.forecasts))
    if findings.budgets:
        Console().print("", budget_table(plain(findings.budgets)))
