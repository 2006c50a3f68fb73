from pathlib import Path
from typing import Annotated

import msgspec
import typer
from rich.console import Console

from streamcov.cli.flags import LIVE_ONLY, with_settings
from streamcov.pipeline.settings import Settings
from streamcov.views.progress_bar import progress_bar
from streamcov.views.terminal import print_json, summary_tables


@with_settings(without=(*LIVE_ONLY, "publish", "store", "security", "rate"))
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

    with progress_bar() as progress:
        summaries = job.backtest(settings, out, report, progress)
    streams = msgspec.json.decode(msgspec.json.encode(summaries))  # NaN becomes null
    if json:
        print_json({"streams": streams})
    else:
        Console().print(summary_tables(streams))
