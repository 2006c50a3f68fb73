"""`pivot`: a record's one value goes to the column that its label names."""

import logging
from collections.abc import Sequence

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import Flags, Floats
from streamcov.errors import UsageError, hint, listed, quoted
from streamcov.records.batch import Batch, require_few_columns, spelling

log = logging.getLogger(__name__)


def pivoted(batch: Batch, settings: Settings, names: Sequence[str]) -> tuple[Floats, Flags]:
    """Return the values by column, and a mask of the cell, if any, that each record fills."""
    labels, label = batch.factorize(settings.source.pivot or "")
    known = dict.fromkeys(names)
    places = {name: place for place, name in enumerate(names)}
    column = np.array([places.get(spelling(each, known) or "", -1) for each in labels], int)[label]
    own = column[:, None] == np.arange(len(names))
    return np.where(own, batch.matrix([settings.source.values or ""]), np.nan), own


def labels_as_targets(settings: Settings, sample: Sequence[Batch]) -> tuple[str, ...]:
    labels = {
        label for batch in sample for label in batch.factorize(settings.source.pivot or "")[0]
    }
    require_few_columns(len(labels))
    taken = {
        spelling(name, labels) for name in (*settings.model.features, *settings.source.exclude)
    }
    if targets := tuple(sorted(labels - taken - {""})):
        log.info("targets: %s", listed(targets))
    return targets


def require_labels(settings: Settings, batch: Batch) -> None:
    """Raise if a file starts with none of the wanted labels. Warn of any that may come later."""
    pivot, wanted = settings.source.pivot or "", settings.model.targets + settings.model.features
    labels = [*filter(None, batch.factorize(pivot)[0])]
    absent = [name for name in wanted if not spelling(name, labels)]
    for name in absent:
        advice = hint(name, labels) if labels else "that column is empty"
        words = f"the first records have no {name!r} in {pivot!r}; {advice}"
        if len(absent) == len(wanted):
            raise UsageError(words)
        log.warning("%s", words)


def pivot_hint(name: str, batch: Batch) -> str | None:
    """Suggest `pivot` if a name that is no column is a label in one, or else return None."""
    start = batch.part(0, 10_000)
    for column in start.names[:50]:
        if spelling(name, start.factorize(column)[0]):
            return (
                f"it is a label in {quoted(column)}, so set pivot to that column, and values to "
                "the one with the numbers"
            )
    return None
