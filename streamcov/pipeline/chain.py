"""The list of stages for one set of settings, each of which takes many streams' rows at once."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from streamcov.checks.stages.outages import Outages
from streamcov.config.settings import Settings
from streamcov.core import snapshots
from streamcov.core.block import Block, Floats, Integers
from streamcov.core.keys import Keys, TargetsOf
from streamcov.core.stage import Stage, Stateful, ignoring_overflow
from streamcov.core.verdicts import VerdictBlock
from streamcov.incidents.messages import details_of
from streamcov.incidents.state import ENDED, Incidents
from streamcov.pipeline.blindness import BlindTracker
from streamcov.pipeline.counts import Counts
from streamcov.pipeline.deafness import DeafTracker
from streamcov.pipeline.detector import all_skipped
from streamcov.pipeline.learners import Learners
from streamcov.pipeline.limits import require_room
from streamcov.prepare.angles import Angles
from streamcov.prepare.clock import Clock
from streamcov.prepare.resample import Resample
from streamcov.prepare.screen import Screen
from streamcov.prepare.stages import reading, transforming
from streamcov.prepare.warm_up import WarmUp


class Chain:
    """Turns records into verdicts. It has only its own streams, under keys of its own."""

    def __init__(self, settings: Settings, targets_of: TargetsOf) -> None:
        self.settings, self.keys, self._targets_of = settings, Keys(self._reserve), targets_of
        self._describe = partial(details_of, settings, targets_of)
        self.counts, self._incidents = Counts(settings), Incidents(settings)
        self.terms: tuple[str, ...] = ()  # the names of the coefficients that it publishes
        self.targets: tuple[str, ...] = ()
        self.resample: Resample | None = None
        self._angles: Angles | None = None
        self._reading: list[Stage[Block, Block]] = []
        self._learners: Learners | None = None
        self._trackers: list[Stage[VerdictBlock, VerdictBlock]] = [
            *([BlindTracker(settings.monitor)] if "cost" in settings.alerts.checks else []),
            DeafTracker(settings),
            self.counts,
        ]

    @property
    def stages(self) -> list[Stateful]:
        learners = self._learners.stages if self._learners else ()
        return [*self._reading, *learners, self._incidents, *self._trackers]

    @property
    def bytes_per_key(self) -> int:
        return sum(stage.bytes_per_key for stage in self.stages)

    def watch(self, targets: tuple[str, ...]) -> None:
        """Make the stages that depend on the targets."""
        settings = replace(self.settings, model=replace(self.settings.model, targets=targets))
        self.targets = targets
        self._reading = [*stages_before_learning(settings, self.keys, self._targets_of)]
        self._learners = Learners(settings, self.keys, self._targets_of, self._describe)
        self._incidents, self.terms = self._learners.incidents, self._learners.terms
        require_room(self.settings, len(targets), self.bytes_per_key)
        self.resample = next((s for s in self._reading if isinstance(s, Resample)), None)
        self._angles = next((s for s in self._reading if isinstance(s, Angles)), None)
        self._reserve(self.keys.all(), ())

    def copy_of(self, keys: Integers, new_keys: Integers) -> "Chain":
        """Return a chain that has just these streams, under other keys."""
        copy = Chain(self.settings, self._targets_of)
        if self.targets:
            copy.watch(self.targets)
        copy.keys.assign(new_keys, [self.keys.names[key] for key in keys.tolist()])
        snapshots.restore(copy.stages, new_keys, snapshots.save(self.stages, keys))
        return copy

    @ignoring_overflow
    def process(self, block: Block) -> VerdictBlock:
        for stage in self._reading:
            block = stage.process(block)
        verdicts = self._learners.process(block) if self._learners else all_skipped(block)
        if self._angles:
            verdicts = self._angles.turned_back(verdicts)
        for tracker in self._trackers:
            verdicts = tracker.process(verdicts)
        return verdicts

    @ignoring_overflow
    def probe(self, block: Block) -> VerdictBlock:
        """Judge made-up rows, which are neither counted nor logged as wild."""
        for stage in self._reading:
            block = stage.process(block)
        assert self._learners
        verdicts = self._learners.process(block.replace(wild=None, restarts=()))
        verdicts = verdicts.replace(observed=verdicts.predicted)  # by which an angle is turned back
        return self._angles.turned_back(verdicts) if self._angles else verdicts

    def next_times(self, keys: Integers) -> Floats:
        """Return a time in each stream's next row, or NaN if no stage follows the time."""
        if not (clock := next((s for s in self._reading if isinstance(s, Clock)), None)):
            return np.full(len(keys), np.nan)
        times = clock.next_times(keys)
        return self.resample.next_times(keys, times) if self.resample else times

    def relearn(self, keys: Integers) -> None:
        """Give streams a new warm-up. Their counts go on."""
        totals = self.counts.state.totals
        totals["in_incident"][keys] = totals["is_blind"][keys] = totals["is_deaf"][keys] = False
        totals["is_warming_up"][keys] = True
        for stage in self.stages:
            if stage is not self.counts:
                stage.drop(keys)

    def drop(self, keys: Integers) -> None:
        self.keys.drop(keys)
        for stage in self.stages:
            stage.drop(keys)

    def end_incidents(self, keys: Integers) -> None:
        self.counts.state.totals["in_incident"][keys] = False
        self._incidents.drop(keys)

    def open_incidents(
        self, keys: Integers, change: int = ENDED
    ) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield the stream of each open incident, and the details that would tell of a change."""
        for key, record in self._incidents.open_ones(keys):
            yield (stream := self.keys.names[key]), self._describe(change, record, stream)

    def _reserve(self, keys: Integers, _: Sequence[str]) -> None:
        for stage in self.stages:
            stage.reserve(int(np.max(keys, initial=-1)) + 1)


def stages_before_learning(
    settings: Settings, keys: Keys, targets_of: TargetsOf
) -> Iterator[Stage[Block, Block]]:
    """Yield the stages that turn records into rows of values, with the wild ones marked."""
    yield from reading(settings, keys, targets_of)
    if settings.alerts.finds_outages:
        yield Outages(settings)
    yield from transforming(settings.model)
    yield Screen(settings)
    if settings.is_screened:
        yield WarmUp(settings)
