"""`reconfigure`: hands the streams of a pipeline with the old settings to one with the new."""

import logging

import numpy as np

from streamcov.config.compatibility import has_same_model, has_same_streams
from streamcov.core.events import Event, status
from streamcov.core.keys import DEFAULT_STREAM
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.runtime.operator import Operator

log = logging.getLogger(__name__)

AT_ONCE = 200  # streams


def inherit(new: BatchPipeline, old: BatchPipeline, changes: str) -> list[Event]:
    """Hand the streams over, and return the events that tell of it. `new` must have none yet."""
    keys, before, after = old.keys.all(), old.settings, new.settings
    operator, keeps_rows = Operator(old), has_same_model(before, after, old.targets)
    outlook = "the streams go on from the rows that they have"
    if not keeps_rows:
        outlook = "every stream warms up again"
    elif added := [c for c in after.alerts.band_checks if c not in before.alerts.checks]:
        outlook += f", but each new check warms up first: {', '.join(added)}"
    log.warning("reconfiguring: %s; %s", changes, outlook)
    told = status(DEFAULT_STREAM, None, "reconfigured", f"{changes}; {outlook}")
    if not has_same_streams(before, after):
        return [told, *operator.forget(keys, "the streams are now made another way").events]

    # An incident cannot recover by a check that is no longer made.
    ended = [
        key
        for key, incident in old.open_incidents(keys)
        if not keeps_rows or (incident["check"] or "cost") not in after.alerts.checks
    ]
    ending = np.unique(np.array(ended, np.int64))
    closed = operator.close_incidents(ending)
    old.end_incidents(ending)
    if DEFAULT_STREAM in new.keys:
        new.keys.drop(new.keys.all())
    new.keys.assign(keys, [old.keys.names[key] for key in keys.tolist()])
    theirs = {stage.name: stage for stage in (old.stages if keeps_rows else old.lasting_stages)}
    for stage in new.stages:
        for some in (
            np.split(keys, range(AT_ONCE, len(keys), AT_ONCE)) if stage.name in theirs else ()
        ):
            stage.inherit(theirs[stage.name], some)
    if not keeps_rows:
        new.relearn(keys)
    return [told, *closed]
