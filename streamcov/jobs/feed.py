"""Sends a file's rows to a running monitor."""

import logging

from msgspec.structs import replace

from streamcov.config.model import ModelSettings
from streamcov.config.settings import Settings
from streamcov.config.source_names import FEEDS, ONLY_RUN, kind_of
from streamcov.errors import UsageError
from streamcov.progress import Progress
from streamcov.sources.opening import open_source
from streamcov.sources.pace import paced
from streamcov.transport.sender import messages, sending

log = logging.getLogger(__name__)


def feed(settings: Settings, endpoint: str, progress: Progress) -> int:
    """Send the source's rows to `endpoint`, and return the number sent."""
    if kind_of(settings.source.source or "") in FEEDS:
        raise UsageError(ONLY_RUN)
    # A run's config serves here too. Its model is not applied, and so needs no time.
    columns = ModelSettings(settings.model.targets, settings.model.features)
    settings = replace(
        Settings.of({}),
        source=replace(settings.source, history=None),
        model=columns,
        security=settings.security,
    )
    sent = 0
    with (
        open_source(settings, progress=progress) as source,
        sending(endpoint, settings.security) as socket,
    ):
        for batch in paced(source.batches, settings.source.rate):
            for position, reason in batch.unreadable.items():
                log.warning("row %d goes as null: %s", source.numbering[sent + position], reason)
            for message in messages(batch, settings.source.label_columns):
                socket.send(message)
            sent += len(batch)
    return sent
