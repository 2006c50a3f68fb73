import logging
from typing import Annotated

import typer

from streamcov.cli.flags import flag
from streamcov.pipeline.settings import Settings

log = logging.getLogger(__name__)


def feed(
    file: Annotated[str, typer.Argument(help="A CSV or JSON Lines file, -, or a dataset: source.")],
    to: Annotated[str, typer.Option(help="Where a run's pull+ source is bound.")],
    rate: Annotated[float | None, flag("rate")] = None,
) -> None:
    """Send a file's rows to a running monitor."""
    from streamcov.jobs import feed as job

    sent = job.feed(Settings.of({"source": file, "rate": rate}), to.removeprefix("pull+"))
    log.info("sent %d rows", sent)
