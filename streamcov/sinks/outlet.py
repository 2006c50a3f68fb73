"""The way out of a run: events are numbered, then stored, and only then published."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from streamcov.config.settings import Settings
from streamcov.errors import UsageError
from streamcov.pipeline.events import Event, Origin, Sequencer, new_series
from streamcov.pipeline.outcome import Outcome
from streamcov.sinks.zeromq import Publisher, publishing
from streamcov.state.receipts import Receipts
from streamcov.state.store import Store, opening
from streamcov.transport.replay import replaying

log = logging.getLogger(__name__)


class Outlet:
    def __init__(self, publisher: Publisher, store: Store | None, replay: str | None) -> None:
        self.publisher, self.store = publisher, store
        if store:
            self._sequencer = Sequencer(Origin(store.run.series, replay), dict(store.events.last))
            self.receipts = Receipts(store.run.series, store.marks)
        else:
            self._sequencer, self.receipts = Sequencer(Origin(new_series()), {}), Receipts(None, [])
        self._is_broken = False

    def emit(self, events: Sequence[Event], outcome: Outcome | None = None) -> None:
        """After a failure to store, it does nothing: the next run gives out those numbers again."""
        if self._is_broken:
            return
        self._is_broken = True
        sealed = [self._sequencer.seal(event) for event in events]
        records = len(outcome.rows) if outcome else 0
        marks = self.receipts.cover(records)
        if self.store and (sealed or records):
            self.store.commit(sealed, outcome, marks)
        self.publisher.send(sealed)
        self.receipts.acknowledge()
        self._is_broken = False


@contextlib.contextmanager
def open_outlet(settings: Settings) -> Iterator[Outlet]:
    """The replay socket outlives the publisher, for subscribers that are still catching up."""
    with contextlib.ExitStack() as stack:
        store = replay = None
        if settings.store.store is not None:
            store = stack.enter_context(opening(Path(settings.store.store).expanduser(), settings))
            replay = stack.enter_context(replaying(settings, store.path, store.run.series))
        elif settings.publish.replay is not None:
            raise UsageError("replay serves stored events, so it needs store")
        outlet = Outlet(stack.enter_context(publishing(settings, store is not None)), store, replay)
        if replay:
            log.info("replaying on %s", replay)
        yield outlet
