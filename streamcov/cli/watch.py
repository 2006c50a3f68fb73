from typing import Annotated

import typer
from rich.console import Console

from streamcov.cli.signals import stop_on_signal
from streamcov.pipeline.settings import PublishSettings
from streamcov.views.board import show
from streamcov.views.terminal import print_json

_ENDPOINT = PublishSettings().publish


def watch(
    endpoint: Annotated[str, typer.Argument(help="Where a run publishes.")] = _ENDPOINT,
    json: Annotated[
        bool, typer.Option("--json", help="Print each message as a line of JSON.")
    ] = False,
) -> None:
    """Subscribe to a run and show its events, until Ctrl-C."""
    stopped = stop_on_signal()
    from streamcov.io.subscriber import subscribe

    messages = subscribe(endpoint, stopped)
    if json:
        for message in messages:
            print_json(message)
    else:
        show(messages, Console())
