"""A stream's whole state, as a store or a Spark checkpoint keeps it.

Each stage's part has a name and a version of its own. A part that is absent starts afresh, so
adding a stage changes no format.
"""

from collections.abc import Sequence
from typing import TypeAlias

from msgspec import Struct

from streamcov.core.block import Integers
from streamcov.core.stage import Stateful
from streamcov.errors import UsageError


class Part(Struct, frozen=True, array_like=True, gc=False):
    version: int
    data: bytes


Snapshot: TypeAlias = dict[str, Part]


def save(stages: Sequence[Stateful], keys: Integers) -> list[Snapshot]:
    snapshots: list[Snapshot] = [{} for _ in keys]
    for stage in stages:
        for snapshot, data in zip(snapshots, stage.save(keys), strict=True):
            if data:
                snapshot[stage.name] = Part(stage.version, data)
    return snapshots


def require_known(stages: Sequence[Stateful], snapshots: Sequence[Snapshot]) -> None:
    """Raise if a snapshot has a part that none of the stages can take."""
    if unknown := set().union(*snapshots) - {n for s in stages for n in (s.name, *s.absorbs)}:
        raise _newer(f"a stage {min(unknown)!r}")


def restore(stages: Sequence[Stateful], keys: Integers, snapshots: Sequence[Snapshot]) -> None:
    for stage in stages:
        if having := [at for at, snapshot in enumerate(snapshots) if stage.name in snapshot]:
            stage.restore(keys[having], [_current(stage, snapshots[at]) for at in having])


def _current(stage: Stateful, snapshot: Snapshot) -> bytes:
    if (part := snapshot[stage.name]).version > stage.version:
        raise _newer(f"version {part.version} of the stage {stage.name!r}")
    if part.version == stage.version:
        return part.data
    return stage.upgrade({name: part.data for name, part in snapshot.items()}, part.version)


def _newer(what: str) -> UsageError:
    return UsageError(f"the state was saved by a newer streamcov, with {what}; upgrade this one")
