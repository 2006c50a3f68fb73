"""`reconfigure`: hands the streams of a pipeline with the old settings to one with the new."""

import logging

import numpy as np
from msgspec.structs import replace

from streamcov.config.settings import Settings
from streamcov.pipeline.events import Event, status
from streamcov.pipeline.operator import Operator
from streamcov.pipeline.pipeline import Pipeline
from streamcov.records.parsed import DEFAULT_STREAM

log = logging.getLogger(__name__)

AT_ONCE = 200  # streams


def has_same_streams(old: Settings, new: Settings) -> bool:
    return (old.source.key, old.model.separately) == (new.source.key, new.model.separately)


def has_same_columns(old: Settings, new: Settings, targets: tuple[str, ...]) -> bool:
    """`targets` are those that the old settings named, or that were chosen for them."""
    sources = ((s.model.features, s.source.pivot, s.source.values) for s in (old, new))
    if not has_same_streams(old, new) or len(set(sources)) > 1:
        return False
    if not new.model.targets and old.source.exclude != new.source.exclude:
        return False
    if old.model.separately:
        return old.model.targets == new.model.targets
    return new.model.targets in (old.model.targets, targets)


def has_same_model(old: Settings, new: Settings, targets: tuple[str, ...]) -> bool:
    """Whether the rows that the windows hold are those that the new settings would make."""

    def rest(settings: Settings) -> tuple[object, ...]:
        zone = settings.source.timezone if settings.clock_settings else None
        return replace(settings.model, targets=()), settings.monitor.intercept, zone

    return has_same_columns(old, new, targets) and rest(old) == rest(new)


def inherit(new: Pipeline, old: Pipeline, changes: str) -> list[Event]:
    """Returns the events that tell of it. `new` has no streams yet, and any targets it can."""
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
    found = operator.open_incidents(keys)
    ended = [
        k
        for k, its in found
        if not keeps_rows or (its["check"] or "cost") not in after.alerts.checks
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
