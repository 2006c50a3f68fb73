"""`pivot`: a record's one value goes to the column that its label names."""

import itertools
import logging
from collections.abc import Callable, Sequence

import numpy as np

from streamcov.config.durations import seconds_in
from streamcov.config.settings import Settings
from streamcov.core.block import Flags, Floats, Integers
from streamcov.errors import UsageError, hint, listed, quoted
from streamcov.records.batch import Batch, require_few_columns, spelling
from streamcov.records.zones import in_seconds

log = logging.getLogger(__name__)

EARLY = 30  # rows, within which a label must start to be a default target
MAX_LINES = 20  # warnings about labels that start later


def pivoted(
    batch: Batch, settings: Settings, names: Sequence[str], matrix: Callable[[list[str]], Floats]
) -> tuple[Floats, Flags]:
    """Return the values by column, and a mask of the cell, if any, that each record fills."""
    labels, label = batch.factorize(settings.source.pivot or "")
    places = {name: place for place, name in enumerate(names)}
    column = np.array([places.get(spelling(each, places) or "", -1) for each in labels], int)[label]
    own = column[:, None] == np.arange(len(names))
    return np.where(own, matrix([settings.source.values or ""]), np.nan), own


def labels_as_targets(settings: Settings, sample: Sequence[Batch]) -> tuple[str, ...]:
    """Return the labels with no other role, less any whose late start would spoil many rows."""
    labels = {label for batch in sample for label in _early_labels(settings, batch)}
    taken = {spelling(name, labels) for name in settings.model.features + settings.not_by_default}
    if targets := tuple(sorted(labels - taken - {""})):
        log.info("targets: %s", listed(targets))
    return targets


def _early_labels(settings: Settings, batch: Batch) -> list[str]:
    labels, label = batch.factorize(settings.source.pivot or "")
    require_few_columns(len(labels))
    if batch.times is None:
        return labels
    times, every = in_seconds(batch.times), settings.model.every
    spans = times // seconds_in("every", every) if every else times
    _, rows = np.unique(spans, return_inverse=True)
    firsts = rows[np.unique(label, return_index=True)[1]]
    most = EARLY if every else EARLY + 3 * len(labels)  # each label may then have its own time
    return [*itertools.compress(labels, firsts <= rows[0] + most)]


class NewLabels:
    """Names the labels that come after the targets were chosen, and so are not watched."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._seen, self._lines = settings, {""}, 0

    def follow(self, batch: Batch, watched: Sequence[str], rows: Integers) -> None:
        if self._lines >= MAX_LINES:
            return
        settings = self._settings
        labels, label = batch.factorize(settings.source.pivot or "")
        known = dict.fromkeys((*watched, *settings.not_by_default))
        for place, name in enumerate(labels):
            if name not in self._seen and not spelling(name, known) and self._lines < MAX_LINES:
                self._lines += 1
                log.warning(
                    "row %d: the label %s starts late, and is not watched; %s%s",
                    *(rows[np.argmax(label == place)], quoted(name), settings.way_to_separate),
                    "; no more of these are logged" if self._lines == MAX_LINES else "",
                )
        self._seen.update(labels)


def require_labels(settings: Settings, batch: Batch) -> None:
    """Raise if a file starts with none of the wanted labels. Warn of any that may come later."""
    pivot, wanted = settings.source.pivot or "", settings.model.targets + settings.model.features
    labels = [*filter(None, batch.factorize(pivot)[0])]
    if (condition := settings.model.condition) and not (
        spelling(condition.column, labels) or spelling(condition.column, batch.names)
    ):
        advice = hint(condition.column, labels)
        raise UsageError(
            f"when: the first records have no {condition.column!r} in {pivot!r}; {advice}"
        )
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
