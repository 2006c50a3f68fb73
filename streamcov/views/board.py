"""A subscriber's screen: events scroll by above a live table of frequencies."""

import logging
from collections.abc import Iterable
from itertools import islice

from rich.console import Console, Group
from rich.live import Live

from streamcov.core.keys import DEFAULT_STREAM
from streamcov.views.terminal import Body, message_line, summary_rows, summary_tables

log = logging.getLogger(__name__)

LIVE_STREAMS = 3  # more would push the events off the screen


def show(messages: Iterable[Body], console: Console) -> None:
    """Show messages as they come, and print the final table when a run or the messages stop."""
    latest: dict[str, Body] = {}
    with Live(Group(), console=console, transient=True) as live:
        for message in messages:
            try:
                if message["kind"] == "frequency":
                    summary_rows(message)  # so that only a sound message is kept
                    _keep(latest, message)
                    if message["stream"] in (shown := dict(islice(latest.items(), LIVE_STREAMS))):
                        live.update(summary_tables(shown))
                    continue
                console.print(message_line(message), soft_wrap=True)
            except (KeyError, TypeError, ValueError, AttributeError) as error:
                log.warning("ignored a malformed message: %r", error)
            if message.get("state") == "stopped" and latest:
                live.update(Group())
                console.print(summary_tables(latest))
                latest.clear()
    if latest:
        console.print(summary_tables(latest))


def _keep(latest: dict[str, Body], frequency: Body) -> None:
    """Keep a frequency. One with no rows stands for the source, until there is a stream."""
    if DEFAULT_STREAM in latest and not latest[DEFAULT_STREAM]["rows"]:
        del latest[DEFAULT_STREAM]
    if frequency["rows"] or not latest:
        latest[frequency["stream"]] = frequency
