from collections.abc import Iterable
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
    MAX_FORECASTS,
    MAX_STREAMS,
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
    from streamcov.views.report.assessment import assess

    with progress_bar() as progress:
        summaries, digest = job.backtest(settings, out, report, incidents, progress)
    findings, is_fleet = digest.findings, len(summaries) > MAX_STREAMS
    if json:
        return print_json(plain({"streams": summaries} | findings.as_json()))
    opened = sum(summary.incidents for summary in summaries.values())
    if findings.pages is None:
        _print(incident_lines(findings.incidents, opened, 10 if is_fleet else 20))
    else:
        _print(page_lines(findings.pages, opened, 10 if is_fleet else 50))
    Console().print(summary_tables(plain(summaries)))
    _print([*findings.of_labels(), *findings.of_coverage()])
    if any(value is not None for each in findings.forecasts.values() for value in each.values()):
        is_wanted = any(route.monitor.has_knots for route in settings.routes)
        most = MAX_FORECASTS if is_wanted else MAX_STREAMS
        Console().print("", forecast_table(findings.forecasts, most))
    if findings.budgets:
        Console().print("", budget_table(plain(findings.budgets)))
    if (verdict := assess(summaries, digest)).doubts:
        print()
        _print([verdict.headline, *verdict.doubts])


def _print(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line))
