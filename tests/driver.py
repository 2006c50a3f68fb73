"""Takes records through a run's own loop in this process, with a list in place of its socket."""

import contextlib
import itertools
import json
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from streamcov.config.files import load_settings
from streamcov.config.settings import Settings
from streamcov.core.events import Origin
from streamcov.core.statuses import STATUSES
from streamcov.core.verdicts import VerdictBlock
from streamcov.pipeline.pipeline import BatchPipeline
from streamcov.records.objects import Objects
from streamcov.runtime.commit import Committer
from streamcov.runtime.loop import Loop
from streamcov.runtime.readings import Readings
from streamcov.sinks.outlet import Outlet
from streamcov.sources.source import Position, Source
from streamcov.state.events import stored_events
from streamcov.state.store import opening
from streamcov.transport.control import Requests
from tests.processes import parse, strict_json

SMALL = {"window": 49, "alpha": 0.1}


class Driver:
    """It is the run's publisher and its clock, and `send` is its source."""

    def __init__(self, settings, store=None, position=None):
        self.settings, self.store, self.now, self._published = settings, store, 0, []
        self.verdicts, self.bodies, self.readings = [], [], Readings(settings.source.timezone)
        outlet = Outlet(SimpleNamespace(send=self._publish), store, None, ())
        outlet.origin = Origin("")
        source = Source(iter(()), settings, live=True, position=position or Position())
        self.committer = Committer(store, outlet, self.readings)
        self.loop = Loop(source, self.committer, self.readings, Requests(), lambda: self.now)
        self.pipeline, self.reader = self.loop.pipeline, self.loop.reader
        self.loop.begin()

    def send(self, records, now=0):
        """One batch. Returns the messages that it made the run publish, with any heartbeats."""
        batch = Objects(records, {}) if isinstance(records, list) else records
        self.now, self._published = now, []
        self.result = self.loop.step(self.reader.read(batch))
        self.verdicts.append(self.result.verdicts)
        return self._published

    def _publish(self, events):
        self.bodies += [event.body for event in events if event.seq]
        self._published += events

    @property
    def events(self):
        return [strict_json(body) for body in self.bodies]

    @property
    def block(self):
        return VerdictBlock.joined(*filter(len, self.verdicts))


class Processed(NamedTuple):
    pipeline: BatchPipeline
    thresholds: np.ndarray
    statuses: np.ndarray
    events: list


def process(records, cuts=(), **settings):
    """The records as JSON messages, in batches that are cut at these places."""
    driver, batch = Driver(Settings.of(SMALL | settings)), parse(map(json.dumps, records))
    for start, stop in itertools.pairwise([0, *cuts, len(batch)]):
        driver.send(batch.part(start, stop))
    block = driver.block
    return Processed(
        driver.pipeline, block.threshold, np.take(STATUSES, block.status), driver.events
    )


@contextlib.contextmanager
def resumed(path, position=None, **settings):
    """A run with a store, which leaves no more behind than a killed one does."""
    with opening(path, load_settings(None, settings)) as store:
        yield Driver(store.settings, store, position)


def events_in(path, *topics):
    return [json.loads(body) for body in stored_events(path, topics or ("",))]


def of_state(events, *states):
    return [event for event in events if event.get("state") in states]
