"""The one order of a run's writes: number the events, store, publish, and tell the source."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from streamcov.config.settings import Settings
from streamcov.core.block import Integers
from streamcov.core.events import Event, Sequencer
from streamcov.core.keys import NO_KEYS
from streamcov.paging.paging import Paging
from streamcov.pipeline.results import BatchResult
from streamcov.runtime.checkpoints import Checkpoints
from streamcov.runtime.excerpts import Excerpts
from streamcov.runtime.readings import Readings
from streamcov.sinks.outlet import Outlet, open_outlet
from streamcov.sinks.sink import Sink
from streamcov.sources.source import Position
from streamcov.state.store import Store, opening


class Committer:
    """Once a commit has failed, later ones do nothing, since the next run reuses their seqs."""

    def __init__(self, store: Store | None, outlet: Outlet, readings: Readings) -> None:
        self.store, self.outlet, self._excerpts = store, outlet, Excerpts(readings)
        self._sequencer = Sequencer(outlet.origin, dict(store.events.last) if store else {})
        self._checkpoints: Checkpoints | None = None
        self._paging: Paging | None = None
        self._position = Position()
        self._is_broken = self._has_committed = self._is_closing = False

    def follow(
        self, checkpoints: Checkpoints | None, position: Position, paging: Paging | None
    ) -> None:
        """From now on, also store the streams' state, the source's position and paging's state."""
        self._checkpoints, self._position, self._paging = checkpoints, position, paging

    def commit(
        self,
        events: Sequence[Event],
        result: BatchResult | None = None,
        changed: Integers = NO_KEYS,
        heartbeats: Sequence[Event] = (),
    ) -> None:
        """Commit events with the batch that caused them, or with the keys that were `changed`.

        Heartbeats are only published. With a store they are outside the count, which has no gaps.
        """
        if self._is_broken:
            return
        self._is_broken = self._has_committed = True
        encoded = [*map(self._sequencer.encode, events)]
        beats = [self._sequencer.encode(beat, counted=not self.store) for beat in heartbeats]
        receipts = self._position.advance(result.parsed) if result else ()
        if self.store:
            checkpoints, place = self._checkpoints, self._position.place
            change = checkpoints.change(result, changed, place) if checkpoints else None
            positions, parts = self.outlet.progress()
            if self._paging and (change or encoded):
                parts |= self._paging.saved()
            excerpts = self._excerpts.take(time.monotonic(), self._is_closing)
            self._excerpts.follow(events)  # their readings are noted only after this commit
            self.store.commit(encoded, change, receipts, positions, parts, excerpts)
        self.outlet.send(encoded, beats)
        self._position.acknowledge()
        self._is_broken = False

    def close(self) -> None:
        self.outlet.drain()
        self._is_closing = True
        if self._has_committed:
            self.commit([])  # stores how far the sinks have come, and the last excerpts


@contextlib.contextmanager
def committing(
    settings: Settings, sinks: Sequence[Sink], readings: Readings
) -> Iterator[Committer]:
    """Open the store, if there is one, and the sockets that events leave by."""
    with contextlib.ExitStack() as stack:
        store = None
        if settings.store.store is not None:
            store = stack.enter_context(opening(Path(settings.store.store).expanduser(), settings))
        outlet = stack.enter_context(open_outlet(settings, store, sinks, readings.of_stream))
        yield stack.enter_context(contextlib.closing(Committer(store, outlet, readings)))
