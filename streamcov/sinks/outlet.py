"""The way out of a run: committed events go to subscribers and to the other sinks."""

import contextlib
import logging
import time
from collections.abc import Iterator, Sequence
from functools import partial

from streamcov.config.settings import Settings
from streamcov.core.events import EncodedEvent, Kind, Origin, new_series
from streamcov.errors import UsageError
from streamcov.sinks.sink import Follower, Numbered, RecentEvents, Sink
from streamcov.sinks.zeromq import FLUSH_SECONDS, Publisher, publishing
from streamcov.state.events import events_after
from streamcov.state.store import Store
from streamcov.transport.replay import ReadingsOf, replaying

log = logging.getLogger(__name__)


class Outlet:
    """A run's outputs. The publisher never waits, so is called at once. Other sinks get threads."""

    def __init__(
        self, publisher: Publisher, store: Store | None, replay: str | None, sinks: Sequence[Sink]
    ) -> None:
        self.publisher = publisher
        self.origin = Origin(store.series, replay) if store else Origin(new_series())
        self._recent = RecentEvents({kind for sink in sinks for kind in sink.kinds if not store})
        for sink in sinks:
            sink.series = self.origin.series
            if store and sink.name in store.sinks and sink.name in store.parts:
                sink.restore(store.parts[sink.name])
        if store:
            after, end = partial(_stored_after, store), store.events.last_id
            self.followers = [Follower(s, after, store.sinks.get(s.name, end)) for s in sinks]
        else:
            self.followers = [Follower(sink, self._recent.after, 0) for sink in sinks]

    def progress(self) -> tuple[dict[str, int], dict[str, bytes]]:
        """Return, by name, the id of the last event that each sink has taken, and any state."""
        both = {follower.sink.name: follower.progress for follower in self.followers}
        positions = {name: position for name, (position, _) in both.items()}
        return positions, {name: saved for name, (_, saved) in both.items() if saved}

    def send(self, events: list[EncodedEvent], heartbeats: list[EncodedEvent]) -> None:
        self.publisher.send(events + heartbeats)
        if self.followers:
            self._recent.extend(events)
        for follower in self.followers:
            if any(event.kind in follower.sink.kinds for event in events):
                follower.wake()

    def drain(self) -> None:
        """Give the sinks a few seconds to take what is left, and then stop them."""
        deadline = time.monotonic() + FLUSH_SECONDS
        for follower in self.followers:
            follower.hurry()
        for follower in self.followers:
            follower.close(deadline - time.monotonic())


def _stored_after(store: Store, position: int, kinds: Sequence[Kind]) -> Numbered:
    """Return the next stored events after an id. A new store has no file until its run starts."""
    has_more = position < store.events.last_id and store.path.exists()
    return events_after(store.path, position, kinds) if has_more else []


@contextlib.contextmanager
def open_outlet(
    settings: Settings, store: Store | None, sinks: Sequence[Sink], readings: ReadingsOf
) -> Iterator[Outlet]:
    """Open the outlet. Its replay socket outlives the publisher, for subscribers that lag."""
    with contextlib.ExitStack() as stack:
        replay = None
        if store:
            replay = stack.enter_context(replaying(settings, store.path, store.series, readings))
        elif settings.publish.replay is not None:
            raise UsageError("replay serves stored events, so it needs store")
        publisher = stack.enter_context(publishing(settings, store is not None))
        if replay:
            log.info("replaying on %s", replay)
        yield Outlet(publisher, store, replay, sinks)
