"""`reconfigure`: hands the streams of a pipeline with the old settings to one with the new."""

import logging
from collections.abc import Sequence

import numpy as np

from streamcov.config.compatibility import has_same_model, has_same_streams
from streamcov.core.block import Integers
from streamcov.core.events import Event, status
from streamcov.core.keys import DEFAULT_STREAM
from streamcov.pipeline.chain import Chain
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.runtime.operator import Operator

log = logging.getLogger(__name__)

AT_ONCE = 200  # streams
_GO_ON, _AFRESH = "the streams go on from the rows that they have", "every stream warms up again"


def inherit(new: BatchPipeline, old: BatchPipeline, changes: str) -> list[Event]:
    """Hand the streams over, and return the events that tell of it. `new` must have none yet."""
    keys, operator, closed = old.keys.all(), Operator(old), list[Event]()
    if not has_same_streams(old.settings, new.settings):
        forgotten = operator.forget(keys, "the streams are now made another way")
        return [_told(changes, [_AFRESH]), *forgotten.events]
    new.drop(new.keys.all())
    new.keys.assign(keys, [old.keys.names[key] for key in keys.tolist()])
    for ours, theirs in zip(new.own_stages, old.own_stages, strict=True):
        ours.inherit(theirs, keys)
    outlooks = []
    for source, at, old_keys in old.router.shares(keys):
        for chain, among, new_keys in new.router.shares(keys[at]):
            some, checks = keys[at][among], chain.settings.alerts.checks
            keeps_rows = has_same_model(source.settings, chain.settings, old.targets)
            # An incident cannot recover by a check that is no longer made.
            ended = [
                key
                for key, incident in old.open_incidents(some)
                if not keeps_rows or (incident["check"] or "cost") not in checks
            ]
            closed += operator.close_incidents(ending := np.unique(np.array(ended, np.int64)))
            old.end_incidents(ending)
            _hand_over(source, old_keys[among], chain, new_keys, keeps_rows)
            outlooks.append(_outlook(source, chain, keeps_rows))
    return [_told(changes, outlooks), *closed]


def _hand_over(
    old: Chain, old_keys: Integers, new: Chain, keys: Integers, keeps_rows: bool
) -> None:
    if not np.array_equal(old_keys, keys):  # a stage inherits under the same keys
        old = old.copy_of(old_keys, keys)
    theirs = {stage.name: stage for stage in (old.stages if keeps_rows else [old.counts])}
    for stage in (stage for stage in new.stages if stage.name in theirs):
        for some in np.split(keys, range(AT_ONCE, len(keys), AT_ONCE)):
            stage.inherit(theirs[stage.name], some)
    if not keeps_rows:
        new.relearn(keys)


def _outlook(old: Chain, new: Chain, keeps_rows: bool) -> str:
    if not keeps_rows:
        return _AFRESH
    added = [c for c in new.settings.alerts.band_checks if c not in old.settings.alerts.checks]
    return f"{_GO_ON}, but each new check warms up first: {', '.join(added)}" if added else _GO_ON


def _told(changes: str, outlooks: Sequence[str]) -> Event:
    outlook = max(outlooks, key=len, default=_GO_ON)
    if _AFRESH in outlooks and outlook != _AFRESH:
        outlook += "; those whose model has changed warm up again"
    log.warning("reconfiguring: %s; %s", changes, outlook)
    return status(DEFAULT_STREAM, None, "reconfigured", f"{changes}; {outlook}")
