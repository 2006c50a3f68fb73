import contextlib
import getpass
from typing import Annotated, Literal

import typer

from streamcov.cli.client import SecretKey, ServerKey
from streamcov.config.durations import seconds_in
from streamcov.config.run import SecuritySettings
from streamcov.errors import UsageError, listed
from streamcov.text import printable

_DONE = {
    "ack": "acknowledged",
    "mute": "muted",
    "unmute": "unmuted",
    "relearn": "relearning",
    "forget": "forgot",
    "real": "marked as real:",
    "dismiss": "dismissed",
}


def control(
    endpoint: Annotated[str, typer.Argument(help="The run's control endpoint, or its port.")],
    action: Annotated[
        Literal["ack", "mute", "unmute", "relearn", "forget", "real", "dismiss"],
        typer.Argument(help="What to do."),
    ],
    stream: Annotated[
        str,
        typer.Argument(
            help="A stream's name or a glob, as 'pump-*'. For ack, real and dismiss, also the id "
            "of a page or an incident."
        ),
    ],
    duration: Annotated[
        str | None, typer.Option("--for", help="How long to mute, as 2h. Default: until unmute.")
    ] = None,
    note: Annotated[str | None, typer.Option(help="A note to store with the action.")] = None,
    by: Annotated[str | None, typer.Option(help="Who acts. Default: your user name.")] = None,
    secret_key: SecretKey = None,
    server_key: ServerKey = None,
) -> None:
    """Answer a running monitor's page or incident, or mute, unmute, relearn or forget streams."""
    from streamcov.transport.commands import Command
    from streamcov.transport.control import command

    if duration is not None and action != "mute":
        raise UsageError("--for goes only with mute")
    try:
        seconds = None if duration is None else seconds_in("--for", duration)
    except ValueError as error:
        raise UsageError(error) from None
    security = SecuritySettings.of_client(secret_key, server_key)
    with contextlib.suppress(KeyError, OSError):  # a container's user may have no name
        by = by or getpass.getuser()
    by, note = (text and printable(text) for text in (by, note))
    streams = command(endpoint, Command(action, stream, seconds, by=by, note=note), security)
    print(printable(f"{_DONE[action]} {listed(streams)}"))
