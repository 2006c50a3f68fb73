import logging
from typing import Annotated

import typer

from streamcov.cli.flags import with_settings
from streamcov.config.scopes import LIVE_ONLY, REMOTE
from streamcov.config.settings import Settings
from streamcov.views.progress_bar import progress_bar

log = logging.getLogger(__name__)

_TABLES = ("[model]", "[monitor]", "[alerts]", "[incidents]", "[publish]", "[store]", "[limits]")


@with_settings(
    without=(
        *_TABLES,
        *LIVE_ONLY,
        *REMOTE,
        "silent_after",
        "[paging]",
        "preset",
        "timezone",
        "missing",
        "exclude",
        "pivot",
        "values",
        "labels",
        "late",
        "on_bad_record",
        "allowed_keys",
        "control_keys",
    )
)
def feed(
    settings: Settings,
    to: Annotated[str, typer.Option(help="Where a run's pull+ source is bound.")],
) -> None:
    """Send a file's rows to a running monitor."""
    from streamcov.jobs import feed as job

    with progress_bar() as progress:
        sent = job.feed(settings, to.removeprefix("pull+"), progress)
    log.info("rows sent: %d", sent)
