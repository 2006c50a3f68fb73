import functools
from typing import Annotated

import typer

from streamcov.cli.client import ENDPOINT, Endpoint, Replay, SecretKey, ServerKey
from streamcov.cli.signals import stop_on_signal
from streamcov.extras import needing
from streamcov.transport.hosts import LOOPBACK


def dashboard(
    endpoint: Endpoint = ENDPOINT,
    host: Annotated[str, typer.Option(help="The address to serve the page on.")] = LOOPBACK,
    port: Annotated[int, typer.Option(help="Its port; 0 picks a free one.")] = 8050,
    replay: Replay = None,
    secret_key: SecretKey = None,
    server_key: ServerKey = None,
) -> None:
    """Serve a live page of a run's costs, frequencies and incidents, until Ctrl-C."""
    stopped = stop_on_signal()
    from streamcov.transport.subscriber import Subscriber

    with needing("web"):
        from streamcov.jobs import dashboard as job

    subscribe = functools.partial(
        Subscriber, endpoint, replay=replay, secret_key=secret_key, server_key=server_key
    )
    job.dashboard(subscribe, host, port, stopped)
