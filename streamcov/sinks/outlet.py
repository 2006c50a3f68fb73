"""The way out of a run: events are numbered, then stored, and only then sent."""

import contextlib
import logging
import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from streamcov.pipeline.events import Event, Kind, Origin, Sequencer, new_series
from streamcov.pipeline.readings import Readings
from streamcov.sinks.sink import Follower, Numbered, RecentEvents, Sink
from streamcov.sinks.zeromq import FLUSH_SECONDS, Publisher, publishing
from streamcov.state.checkpoints import StateChange
from streamcov.state.events import events_after
from streamcov.state.receipts import Receipts
from streamcov.state.store import Store, opening
from streamcov.transport.replay import replaying

log = logging.getLogger(__name__)


class Outlet:
    """The publisher never waits, so it is called at once. Any other sink follows at its pace."""

    def __init__(
        self,
        publisher: Publisher,
        store: Store | None,
        replay: str | None,
        sinks: Sequence[Sink],
        readings: Readings,
    ) -> None:
        self.publisher, self.store, self.readings = publisher, store, readings
        self._recent = RecentEvents({kind for sink in sinks for kind in sink.kinds})
        origin = Origin(store.series, replay) if store else Origin(new_series())
        self._sequencer = Sequencer(origin, dict(store.events.last) if store else {})
        self.receipts = Receipts(store.series, store.marks) if store else Receipts()
        for sink in sinks:
            sink.series = origin.series
        if store:
            after, end = partial(_stored_after, store), store.events.last_id
            self.followers = [Follower(s, after, store.sinks.get(s.name, end)) for s in sinks]
        else:
            self.followers = [Follower(sink, self._recent.after, 0) for sink in sinks]
        self._is_broken = self._has_emitted = False

    def emit(
        self,
        events: Sequence[Event],
        change: StateChange | None = None,
        records: int = 0,
        heartbeats: Sequence[Event] = (),
    ) -> None:
        """With the `change` that so many records made, if there is a store.

        Heartbeats are only published. With a store they are outside the count, which must have no
        gap there. After a failure to store it does nothing: the next run uses those numbers again.
        """
        if self._is_broken:
            return
        self._is_broken = self._has_emitted = True
        encoded = list(map(self._sequencer.encode, events))
        beats = [self._sequencer.encode(beat, counted=not self.store) for beat in heartbeats]
        marks = self.receipts.cover(records)
        if self.store:
            positions = {each.sink.name: each.position for each in self.followers}
            self.store.commit(encoded, change, marks, positions)
        elif self.followers:
            self._recent.extend(encoded)
        self.publisher.send(encoded + beats)
        for follower in self.followers:
            if any(event.kind in follower.sink.kinds for event in encoded):
                follower.wake()
        self.receipts.acknowledge()
        self._is_broken = False

    def close(self) -> None:
        deadline = time.monotonic() + FLUSH_SECONDS
        for follower in self.followers:
            follower.hurry()
        for follower in self.followers:
            follower.close(deadline - time.monotonic())
        if self._has_emitted:
            self.emit([])  # stores how far the sinks have come


def _stored_after(store: Store, position: int, kinds: Sequence[Kind]) -> Numbered:
    """A new store has no file until its run has started."""
    return (
        events_after(store.path, position, kinds)
        if position < store.events.last_id and store.path.exists()
        else []
    )


@contextlib.contextmanager
def open_outlet(settings: Settings, sinks: Sequence[Sink] = ()) -> Iterator[Outlet]:
    """The replay socket outlives the publisher, for subscribers that are still catching up."""
    with contextlib.ExitStack() as stack:
        store = replay = None
        readings = Readings(settings.source.timezone)
        if settings.store.store is not None:
            store = stack.enter_context(opening(Path(settings.store.store).expanduser(), settings))
            replay = stack.enter_context(replaying(settings, store.path, store.series, readings))
        elif settings.publish.replay is not None:
            raise UsageError("replay serves stored events, so it needs store")
        publisher = stack.enter_context(publishing(settings, store is not None))
        if replay:
            log.info("replaying on %s", replay)
        yield stack.enter_context(
            contextlib.closing(Outlet(publisher, store, replay, sinks, readings))
        )
