from pathlib import Path
from typing import Annotated

import typer

from streamcov.cli.client import Topics
from streamcov.views.terminal import print_json


def events(
    store: Annotated[Path, typer.Argument(help="A run's store; it may be in use.")],
    topics: Topics = None,
    since: Annotated[
        str | None,
        typer.Option(help="Only from this time of the records, as '2026-03-01 12:00', or 2h ago."),
    ] = None,
    until: Annotated[str | None, typer.Option(help="Only up to this time.")] = None,
    refused: Annotated[
        bool,
        typer.Option("--refused", help="Print the notifications that a receiver refused instead."),
    ] = False,
) -> None:
    """Print a store's events as JSON Lines, oldest first."""
    from streamcov.jobs import events as job

    path = store.expanduser()
    for message in job.refused(path) if refused else job.events(path, topics or [""], since, until):
        print_json(message)
