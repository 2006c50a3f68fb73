"""The columns that may serve as features, when no setting names them."""

import itertools
import logging

import numpy as np
from msgspec.structs import replace

from streamcov.errors import listed
from streamcov.records.columns import Columns
from streamcov.records.reader import Reader
from streamcov.records.targets import without_a_role
from streamcov.sources.source import Source
from streamcov.sources.validation import checked_batches

log = logging.getLogger(__name__)

# A column must have a value in this share of the first rows, since all candidates lose its gaps.
USABLE = 0.9


def with_pool(source: Source) -> Source:
    """Return the source with every column that has no role and few gaps as a feature."""
    settings, model = source.settings, source.settings.model
    if model.features or not model.targets:
        return source
    batches = checked_batches(source, Reader(settings))
    columns, first = Columns.of(settings, model.targets), next(batches)
    others = without_a_role(settings, first)
    judged = columns.usable(first.matrix(model.targets)).all(axis=1)
    pool = tuple(
        name
        for name in others
        if np.sum(columns.usable(first.numbers(name)) & judged) >= max(USABLE * judged.sum(), 1)
    )
    if others:
        left = listed(name for name in others if name not in pool)
        log.info("features to try: %s%s", listed(pool) or "none", left and f" (left out: {left})")
    settings = replace(settings, model=replace(model, features=pool))
    return replace(source, settings=settings, batches=itertools.chain([first], batches))
