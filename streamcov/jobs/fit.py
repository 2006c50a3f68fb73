"""Fits a model to all of a history, with one fit for each stream."""

import logging
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.config.settings import Settings
from streamcov.errors import RunError, UsageError, quoted
from streamcov.jobs.history import read_history
from streamcov.pipeline.design import Design, feature_names, usable_rows
from streamcov.progress import Progress
from streamcov.sources.source import open_source
from streamcov.stats import Fit
from streamcov.views.terminal import printable

log = logging.getLogger(__name__)


class StreamFit(NamedTuple):
    fit: Fit
    rows: NDArray[np.int64]  # the place in the input of each row of the fit


def fit(settings: Settings, progress: Progress, for_terminal: bool) -> dict[str, StreamFit]:
    with open_source(settings, live=False, progress=progress) as source:
        history = read_history(source)
    model, monitor, fits = settings.model, settings.monitor, {}
    if model.is_separate and len(history.targets) > 1:
        raise UsageError("with own_lags each target has a fit of its own; name one in targets")
    names = [feature_names(model, history.targets), list(history.targets)]
    if for_terminal:
        names = [[printable(name) for name in some] for some in names]
    for stream, (rows, values) in history.streams.items():
        X, Y = Design(model).extend(values)
        usable = usable_rows(X, Y)
        if not usable.all():
            log.warning(
                "%s: %d rows have missing or too large values, and are left out",
                quoted(stream),
                np.sum(~usable),
            )
        if usable.any():
            found = Fit(X[usable], Y[usable], monitor.intercept, monitor.ridge, *names)
            fits[stream] = StreamFit(found, rows[len(rows) - len(Y) :][usable])
        else:
            log.warning("%s has no row left after the transform and the lags", quoted(stream))
    if not fits:
        raise RunError("there is nothing to fit; give more rows, or use fewer lags")
    return fits
