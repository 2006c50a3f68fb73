import logging
from typing import Annotated

import typer

from streamcov.cli.flags import with_settings
from streamcov.pipeline.settings import Settings
from streamcov.views.progress_bar import progress_bar

log = logging.getLogger(__name__)


@with_settings(without=("model", "monitor", "incidents", "publish", "on_bad_record"))
def feed(
    settings: Settings,
    to: Annotated[str, typer.Option(help="Where a run's pull+ source is bound.")],
) -> None:
    """Send a file's rows to a running monitor."""
    from streamcov.jobs import feed as job

    with progress_bar() as progress:
        sent = job.feed(settings, to.removeprefix("pull+"), progress)
    log.info("sent %d rows", sent)
