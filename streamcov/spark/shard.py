"""The saved states of the keys that share one entry in Spark's state store.

Spark takes longer to hand an entry to Python than a key takes to restore, judge and save, so the
keys are dealt into a fixed number of entries. docs/spark.md gives the format.
"""

from collections.abc import Iterator
from typing import Any

import polars as pl
from msgspec import Struct

from streamcov.config.compatibility import changed_settings, fixed_settings
from streamcov.config.settings import Settings
from streamcov.engine.saved import Format
from streamcov.errors import UsageError
from streamcov.pipeline.outcome import Outcome
from streamcov.pipeline.saved import Snapshot
from streamcov.pipeline.stream import Stream
from streamcov.spark.judge import Judge, pieces

SHARDS = 512  # part of the format, since it says where a key's state is


class Saved(Struct, frozen=True):
    """Change it only with a migration."""

    settings: dict[str, Any]
    streams: dict[str, Snapshot]
    seqs: dict[str, int]  # each topic's last


SHARD = Format("shard", (Saved,))


class Shard:
    def __init__(self, settings: Settings, data: bytes | None) -> None:
        self.settings, fixed = settings, fixed_settings(settings)
        self._saved = Saved(fixed, {}, {}) if data is None else SHARD.decode(data)
        self.seqs = self._saved.seqs
        if changes := changed_settings(self._saved.settings, fixed):
            raise UsageError(
                f"the checkpoint was made with other settings: {changes}; "
                "change back, or name another checkpoint to start afresh"
            )

    def take(
        self, records: pl.DataFrame, publishing: bool
    ) -> Iterator[tuple[Outcome, list[Stream]]]:
        """The outcome for some keys at a time, and their streams as they then stand."""
        snapshots = self._saved.streams
        for piece in pieces(records):
            judge = Judge(self.settings, publishing)
            for name in snapshots.keys() & piece["stream"].unique().to_list():
                judge.stream(name).restore(snapshots[name])
            outcome = judge.take(piece)
            streams = [judge.streams[name] for name in outcome.streams]
            snapshots.update((stream.name, stream.snapshot()) for stream in streams)
            yield outcome, streams

    def to_bytes(self) -> bytes:
        return SHARD.encode(self._saved)
