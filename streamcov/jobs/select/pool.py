"""The columns that may serve as features, when no setting names them."""

import itertools
import logging

import numpy as np
from msgspec.structs import replace

from streamcov.io.sources import Source
from streamcov.pipeline.batch import spelling
from streamcov.pipeline.columns import Columns
from streamcov.pipeline.errors import listed

log = logging.getLogger(__name__)

USABLE = 0.9  # of the first rows. All candidates share their rows, so one's gaps cost them all.


def with_pool(source: Source) -> Source:
    """With every column that has no role and few gaps as a feature."""
    settings, model = source.settings, source.settings.model
    if (
        model.features
        or not model.targets
        or not (first := next(filter(len, source.batches), None))
    ):
        return source
    columns = Columns.choose(settings, [])
    assert columns is not None
    taken = {spelling(column, first.names) for _, column in settings.columns()}
    others = [name for name in first.names if name not in taken]
    if None not in taken:  # else the reader will say which column is missing
        judged = columns.usable(first.matrix(model.targets)).all(axis=1)
        pool = tuple(
            name
            for name in others
            if np.sum(columns.usable(first.numbers(name)) & judged) >= max(USABLE * judged.sum(), 1)
        )
        if others:
            left = listed(name for name in others if name not in pool)
            log.info(
                "features to try: %s%s", listed(pool) or "none", left and f" (left out: {left})"
            )
        settings = replace(settings, model=replace(model, features=pool))
    return replace(source, settings=settings, batches=itertools.chain([first], source.batches))
