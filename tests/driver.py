"""Takes records through a pipeline and a store in this process, as a run does."""

import contextlib
import itertools
import json
from typing import NamedTuple

import numpy as np

from streamcov.config.files import load_settings
from streamcov.config.settings import Settings
from streamcov.engine.results import STATUSES
from streamcov.pipeline.clock import RunClock
from streamcov.pipeline.events import Origin, Sequencer
from streamcov.pipeline.pipeline import Pipeline
from streamcov.pipeline.results import VerdictBlock
from streamcov.records.objects import Objects
from streamcov.records.reader import Reader
from streamcov.state.events import stored_events
from streamcov.state.recovery import resume
from streamcov.state.store import opening
from tests.processes import parse, strict_json

SMALL = {"window": 49, "alpha": 0.1}


class Driver:
    def __init__(self, settings, store=None):
        self.settings, self.store = settings, store
        self.reader, self.pipeline = Reader(settings), Pipeline(settings, publishing=True)
        self.sequencer = Sequencer(Origin(""), dict(store.events.last) if store else {})
        self.verdicts, self.bodies = [], []
        if store:
            self.checkpoints = resume(self.pipeline, store)
            self.reader.resume(store.position.read, store.position.targets, store.position.learnt)
        self.clock = RunClock(self.pipeline, 0)

    def send(self, records, now=0, marks=()):
        """One batch. Returns what the clock made of it."""
        batch = Objects(records, {}) if isinstance(records, list) else records
        result = self.pipeline.process(self.reader.read(batch))
        tick = self.clock.tick(result, now)
        encoded = [self.sequencer.encode(event) for event in tick.events]
        if self.store:
            self.checkpoints.note_changed(tick.silenced)
            self.store.commit(encoded, self.checkpoints.change(result), marks)
        self.verdicts.append(result.verdicts)
        self.bodies += [event.body for event in encoded]
        return tick

    @property
    def events(self):
        return [strict_json(body) for body in self.bodies]

    @property
    def block(self):
        return VerdictBlock.joined(*filter(len, self.verdicts))


class Processed(NamedTuple):
    pipeline: Pipeline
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
def resumed(path, **settings):
    """A run with a store, which leaves no more behind than a killed one does."""
    with opening(path, chosen := load_settings(None, settings)) as store:
        yield Driver(chosen, store)


def events_in(path, *topics):
    return [json.loads(body) for body in stored_events(path, topics or ("",))]


def of_state(events, *states):
    return [event for event in events if event.get("state") in states]
