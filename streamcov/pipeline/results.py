"""What the pipeline makes of a batch: a verdict for each row, and the events that they cause."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import repeat
from operator import itemgetter
from typing import cast

import numpy as np
from msgspec import Struct

from streamcov.config.settings import Settings
from streamcov.core.block import Block, Flags
from streamcov.core.events import Event, Kind
from streamcov.core.keys import TargetsOf
from streamcov.core.verdicts import Notes, VerdictBlock
from streamcov.errors import RunError, quoted
from streamcov.paging.paging import BlockSignals
from streamcov.records.labels import Cells, labels_at
from streamcov.records.parsed import ParsedBatch


class BatchResult(Struct, frozen=True, eq=False):
    parsed: ParsedBatch  # as far as it was judged
    records: Block  # as they went into the first stage
    verdicts: VerdictBlock  # as they came out of the last, which may be more or fewer
    names: list[str]  # of the streams, by key
    time_cells: Cells | None  # of the verdicts
    targets_of: TargetsOf
    events: tuple[Event, ...] = ()
    failure: RunError | None = None  # why the run must stop after this batch
    labelled: Flags | None = None  # with `labels`, which verdicts are of real faults
    signals: BlockSignals | None = None  # with paging

    @property
    def targets(self) -> tuple[str, ...]:
        return self.parsed.targets

    def events_of(
        self, notes: Iterable[Notes], pages: Iterable[tuple[int, Event]] = ()
    ) -> Iterator[Event]:
        """Yield the events of notes and pages, ordered by row and then as the notes are."""
        both = heapq.merge(*map(self._placed, notes), pages, key=itemgetter(0))
        return map(itemgetter(1), both)

    def _placed(self, notes: Notes) -> Iterator[tuple[int, Event]]:
        streams = [*map(self.names.__getitem__, self.verdicts.key[notes.at].tolist())]
        rows, times = self.verdicts.row[notes.at].tolist(), labels_at(self.time_cells, notes.at)
        kinds = repeat(cast(Kind, notes.kind))
        events = map(Event, kinds, streams, rows, notes.details(streams), times)
        return zip(notes.at.tolist(), events, strict=True)

    def imbalance(self, settings: Settings) -> str | None:
        """Return a warning if one target makes nearly all of the usual cost."""
        if self.verdicts.blame is not None:  # the joint rule has no units
            return None
        if len(self.targets) < 2 or len(costly := np.flatnonzero(self.verdicts.cost > 0)) < 50:
            return None
        shares = self.verdicts.shares(costly[:1000])
        if np.isnan(shares).any() or (usual := np.median(shares, axis=0)).max() < 0.98:
            return None
        model = settings.model
        remedies = [] if model.targets else ["name the targets"]
        if model.scale != "auto" and not model.volatility:
            remedies.append("set scale to auto")
        return (
            f"{quoted(self.targets[usual.argmax()])} makes nearly all of the cost, so the other "
            f"targets can hardly alert; {', or '.join([*remedies, settings.way_to_separate])}"
        )
