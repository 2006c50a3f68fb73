"""A stream's whole state, as a store or a Spark checkpoint keeps it.

Each stage's part has a name and a version of its own. A part that is absent starts afresh, so
adding a stage changes no format.
"""

from collections.abc import Sequence
from typing import TypeAlias

from msgspec import Struct

from streamcov.errors import UsageError
from streamcov.prepare.stage import Stateful
from streamcov.records.block import Integers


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


def restore(stages: Sequence[Stateful], keys: Integers, snapshots: Sequence[Snapshot]) -> None:
    if unknown := set().union(*snapshots) - {stage.name for stage in stages}:
        raise _newer(f"a stage {min(unknown)!r}")
    for stage in stages:
        if having := [at for at, snapshot in enumerate(snapshots) if stage.name in snapshot]:
            stage.restore(
                keys[having], [_current(stage, snapshots[at][stage.name]) for at in having]
            )


def _current(stage: Stateful, part: Part) -> bytes:
    if part.version > stage.version:
        raise _newer(f"version {part.version} of the stage {stage.name!r}")
    return part.data if part.version == stage.version else stage.upgrade(part.data, part.version)


def _newer(what: str) -> UsageError:
    return UsageError(f"the state was saved by a newer streamcov, with {what}; upgrade this one")
