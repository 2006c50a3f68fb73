"""The saved states of the keys that share one entry in Spark's state store.

Spark takes longer to hand an entry to Python than a key takes to restore, judge and save, so the
keys are dealt into a fixed number of entries. docs/reference/formats.md gives the format.
"""

from collections.abc import Iterator
from typing import Any

import polars as pl
from msgspec import Struct

from streamcov.config.compatibility import changed_settings, fixed_settings
from streamcov.config.presets import as_stored
from streamcov.config.settings import Settings
from streamcov.core.snapshots import Snapshot
from streamcov.engine.saved import Format
from streamcov.errors import UsageError
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.pipeline.results import BatchResult
from streamcov.spark.judge import executor_pipeline, judge, pieces
from streamcov.state.format1 import OldSnapshot, upgraded

SHARDS = 512  # part of the format, since it says where a key's state is


class SavedShard(Struct, frozen=True):
    """The saved state of a shard. Change it only with a migration."""

    settings: dict[str, Any]
    streams: dict[str, Snapshot]
    seqs: dict[str, int]  # each topic's last


class OldShard(Struct, frozen=True):
    settings: dict[str, Any]
    streams: dict[str, OldSnapshot]
    seqs: dict[str, int]


SHARD = Format[Any]("shard", (OldShard, SavedShard))


class Shard:
    def __init__(self, settings: Settings, data: bytes | None) -> None:
        saved = SavedShard(fixed_settings(settings), {}, {}) if data is None else SHARD.decode(data)
        self.settings = settings = as_stored(settings, saved.settings)
        if changes := changed_settings(saved.settings, fixed_settings(settings)):
            raise UsageError(
                f"the checkpoint was made with other settings: {changes}; "
                "change back, or name another checkpoint to start afresh"
            )
        if isinstance(saved, OldShard):
            targets = len(settings.model.targets)
            streams = {n: upgraded(old, settings, targets) for n, old in saved.streams.items()}
            saved = SavedShard(saved.settings, streams, saved.seqs)
        self._saved: SavedShard = saved
        self.seqs = self._saved.seqs

    def process(
        self, records: pl.DataFrame, publishing: bool
    ) -> Iterator[tuple[BatchResult, BatchPipeline]]:
        """Judge some keys at a time, and yield each result with a pipeline of just those keys."""
        snapshots, pipeline = self._saved.streams, executor_pipeline(self.settings, publishing)
        for piece in pieces(records):
            pipeline.drop(pipeline.keys.all())
            names = piece["stream"].unique(maintain_order=True).to_list()
            keys = pipeline.keys.add(names)
            pipeline.restore(keys, names, [snapshots.get(name, {}) for name in names])
            result = judge(pipeline, piece)
            snapshots.update(zip(names, pipeline.save(keys), strict=True))
            yield result, pipeline

    def to_bytes(self) -> bytes:
        return SHARD.encode(self._saved)
