"""Fits a model to all of a history, with one fit for each stream."""

import logging
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamcov.config.settings import Settings
from streamcov.core.block import Integers, grouped
from streamcov.errors import RunError, UsageError, quoted
from streamcov.jobs.history import read_history
from streamcov.prepare.stages import feature_names, prepared, usable
from streamcov.progress import Progress
from streamcov.sources.opening import open_source
from streamcov.stats import Fit
from streamcov.text import printable

log = logging.getLogger(__name__)


class StreamFit(NamedTuple):
    fit: Fit
    rows: Integers  # the place in the input of each row of the fit


def fit(settings: Settings, progress: Progress, for_terminal: bool) -> dict[str, StreamFit]:
    if settings.overrides:
        raise UsageError("fit has one model for all streams; leave out the overrides")
    with open_source(settings, live=False, progress=progress) as source:
        history = read_history(source)
    model, monitor, fits = replace(settings.model, targets=history.targets), settings.monitor, {}
    if model.own_lags and model.lagged and len(history.targets) > 1:
        raise UsageError("with own_lags each target has a fit of its own; name one in targets")
    names = [feature_names(model), list(history.targets)]
    if for_terminal:
        names = [[printable(name) for name in some] for some in names]
    block = prepared(history.records, model, settings.source.timezone)
    is_usable, places = usable(block), dict(zip(*grouped(block.key), strict=True))
    for key in np.unique(history.records.key).tolist():
        stream, at = history.names[key], places.get(key, np.zeros(0, np.int64))
        if left_out := np.sum(~is_usable[at]):
            log.warning(
                "%s: %d rows have missing or too large values, and are left out",
                *(quoted(stream), left_out),
            )
        if len(at := at[is_usable[at]]):
            found = Fit(block.x[at], block.y[at], monitor.intercept, monitor.ridge, *names)
            fits[stream] = StreamFit(found, block.row[at])
        else:
            log.warning("%s has no row left after the transform and the lags", quoted(stream))
    if not fits:
        raise RunError("there is nothing to fit; give more rows, or use fewer lags")
    return fits
