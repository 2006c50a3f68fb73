import functools
from typing import Annotated

import typer

from streamcov.cli.client import ENDPOINT, Endpoint, Replay, SecretKey, ServerKey
from streamcov.cli.signals import stop_on_signal
from streamcov.config.run import SecuritySettings
from streamcov.extras import needing
from streamcov.transport.hosts import LOOPBACK


def dashboard(
    endpoint: Endpoint = ENDPOINT,
    host: Annotated[str, typer.Option(help="The address to serve the page on.")] = LOOPBACK,
    port: Annotated[int, typer.Option(help="Its port; 0 picks a free one.")] = 8050,
    control: Annotated[
        str | None, typer.Option(help="The run's control endpoint. It gives the page buttons.")
    ] = None,
    replay: Replay = None,
    secret_key: SecretKey = None,
    server_key: ServerKey = None,
) -> None:
    """Serve a live page of a run's incidents and readings, until Ctrl-C."""
    stopped = stop_on_signal()
    from streamcov.transport.subscriber import Subscriber

    with needing("web"):
        from streamcov.jobs import dashboard as job
    from streamcov.views.dashboard.remote import Remote

    subscribe = functools.partial(
        Subscriber, endpoint, replay=replay, secret_key=secret_key, server_key=server_key
    )
    remote = Remote(endpoint, replay, control, SecuritySettings.of_client(secret_key, server_key))
    job.dashboard(subscribe, remote, host, port, stopped)
