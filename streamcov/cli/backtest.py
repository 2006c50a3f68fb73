from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from streamcov.cli.flags import with_settings
from streamcov.config.scopes import RUN_ONLY
from streamcov.config.settings import Settings
from streamcov.plain import plain
from streamcov.views.progress_bar import progress_bar
from streamcov.views.terminal import incident_lines, print_json, summary_tables


@with_settings(without=RUN_ONLY)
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
) -> None:
    """Judge a whole file at full speed, and print its incidents and a summary."""
    from streamcov.jobs import backtest as job

    with progress_bar() as progress:
        summaries, findings = job.backtest(settings, out, report, progress)
    if json:
        return print_json(plain({"streams": summaries} | findings.as_json()))
    opened = sum(summary.incidents for summary in summaries.values())
    for line in incident_lines(findings.incidents, opened):
        print(line)
    Console().print(summary_tables(plain(summaries)))
    for line in findings.sentences():
        print(line)
