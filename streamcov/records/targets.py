"""The targets when no setting names them: every numeric column that has no other role."""

import logging
from collections.abc import Sequence

import numpy as np

from streamcov.config.settings import Settings
from streamcov.errors import listed
from streamcov.records.batch import Batch, is_missing, spelling

log = logging.getLogger(__name__)


def default_targets(settings: Settings, sample: Sequence[Batch]) -> tuple[str, ...]:
    """Numbers need only match words in count, so that a stray word cannot hide a column."""
    counts = _numbers_and_words(settings, sample)
    targets = tuple(name for name, (numbers, words) in counts.items() if numbers >= max(words, 1))
    if targets:
        others = listed(name for name in counts if name not in targets)
        log.info("targets: %s%s", listed(targets), others and f" (left out: {others})")
    return targets


def is_conclusive(settings: Settings, sample: Sequence[Batch]) -> bool:
    """False while some column that could be a target has shown nothing but gaps."""
    return bool(settings.model.targets) or all(
        map(any, _numbers_and_words(settings, sample).values())
    )


def without_a_role(settings: Settings, batch: Batch) -> list[str]:
    names = batch.names
    taken = {spelling(column, names) for _, column in settings.columns()}
    return [name for name in names if name not in taken]


def _numbers_and_words(settings: Settings, sample: Sequence[Batch]) -> dict[str, list[int]]:
    counts: dict[str, list[int]] = {}
    for batch in sample:
        for name in without_a_role(settings, batch):
            count, is_number = counts.setdefault(name, [0, 0]), np.isfinite(batch.numbers(name))
            count[0] += int(is_number.sum())
            if not is_number.all():
                cells = zip(batch.cells(name), is_number.tolist(), strict=True)
                count[1] += sum(not number and not is_missing(cell) for cell, number in cells)
    return counts
