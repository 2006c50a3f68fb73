import logging
from typing import Annotated

import typer
from rich.console import Console

from streamcov.cli.client import ENDPOINT, Endpoint, Replay, SecretKey, ServerKey, Topics
from streamcov.cli.signals import stop_on_signal
from streamcov.rate_limiter import RateLimiter
from streamcov.views.board import show
from streamcov.views.terminal import message_line, print_json

log = logging.getLogger(__name__)


def watch(
    endpoint: Endpoint = ENDPOINT,
    json: Annotated[
        bool, typer.Option("--json", help="Print each message as a line of JSON.")
    ] = False,
    topics: Topics = None,
    history: Annotated[bool, typer.Option(help="Begin with what was published before now.")] = True,
    replay: Replay = None,
    secret_key: SecretKey = None,
    server_key: ServerKey = None,
) -> None:
    """Show a run's events until Ctrl-C, and fetch any that were missed from its store."""
    stopped = stop_on_signal()
    from streamcov.jobs.watch import until
    from streamcov.transport.subscriber import Subscriber

    with Subscriber(
        endpoint,
        topics or (),
        history=history,
        replay=replay,
        secret_key=secret_key,
        server_key=server_key,
    ) as subscriber:
        if not json:
            return show(until(subscriber, stopped), Console())
        warnings = RateLimiter(10)
        for message in until(subscriber, stopped):
            print_json(message)
            if message["kind"] == "gap" and warnings.allows():
                log.warning("%s", message_line(message))
