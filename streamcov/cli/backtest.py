from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from streamcov.cli.flags import RUN_ONLY, with_settings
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
    """Judge a file at full speed, and print how often each level covered."""
    from streamcov.jobs import backtest as job
    from streamcov.jobs.notices import FirstIncidents

    first = FirstIncidents()
    with progress_bar() as progress:
        summaries = job.backtest(settings, out, report, progress, first.add)
    streams = plain(summaries)
    if json:
        print_json({"streams": streams})
    else:
        opened = sum(summary.incidents for summary in summaries.values())
        for line in incident_lines(first.events, opened):
            print(line)
        Console().print(summary_tables(streams))
