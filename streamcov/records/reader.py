"""Parses a source's batches in turn."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from msgspec.structs import replace

from streamcov.config.settings import Settings
from streamcov.core.block import Integers
from streamcov.records.batch import MAX_LABEL, Batch
from streamcov.records.columns import Columns
from streamcov.records.parsed import KnownColumns, ParsedBatch
from streamcov.records.parsing import interleaved, parse, way_to_read
from streamcov.records.pivot import NewLabels, labels_as_targets
from streamcov.records.raw import RawBatch
from streamcov.records.separately import VALUE, Discovery, needs_empty_cells, target_of
from streamcov.records.surprises import LookalikeKeys, NewFields, UnreadableValues
from streamcov.records.targets import default_targets, without_a_role

Numbering = range | Integers
ASCENDING = range(2**63 - 1)
MAX_CELLS = 2_000_000  # records × columns in one step, since `pivot` fills one cell of each record
MAX_WORK = 50_000_000  # rows × window × fits in one step, so that a signal never waits long


class Reader:
    """A parser of one source's batches, which counts the records and chooses the targets.

    `numbering` is each record's row in the input, in the order in which the records will come.
    If the source is `live` and has no time column, a record's time is that of its arrival.
    """

    def __init__(
        self, settings: Settings, numbering: Numbering = ASCENDING, live: bool = False
    ) -> None:
        self.settings, self.numbering, self._live = settings, numbering, live
        self._columns, self.count = Columns.of(settings, settings.model.targets), 0
        finds_targets = settings.model.separately and not settings.model.targets
        self._discovery = Discovery(settings) if finds_targets else None
        self.history = 0  # records that a run has learnt before these, and has numbered first
        self._units: dict[str, str] = {}
        self._new_fields: NewFields | None = None
        has_default_labels = settings.source.pivot and not settings.model.targets
        self._new_labels = NewLabels(settings) if has_default_labels else None
        self._words = UnreadableValues()
        self._lookalikes = LookalikeKeys()
        self._routes = settings.routes
        # The settings for each way in which the routes read a record, and each route's way.
        ways = {way_to_read(route): route for route in (*self._routes, settings)}
        self._ways = [*ways.values()]
        self._way_of = [[*ways].index(way_to_read(route)) for route in self._routes]

    @property
    def watched(self) -> tuple[str, ...]:
        """The columns that are targets."""
        return self._columns.targets

    @property
    def targets(self) -> tuple[str, ...]:
        """The targets that each stream has."""
        return (VALUE,) if self.settings.model.separately else self.watched

    def targets_of(self, stream: str) -> tuple[str, ...]:
        """Return the user's names for one stream's targets."""
        if not self.settings.model.separately:
            return self.watched
        return (target_of(self.watched if self.settings.source.key else None, stream),)

    def choose_columns(self, sample: Sequence[RawBatch]) -> bool:
        """Settle the targets from the first records that show any, and return whether there are."""
        sample = [*filter(len, sample)]
        for batch in sample:
            if (units := batch.units) is not self._units:
                units |= self._units
                self._units = units
            if self._discovery:
                self._discovery.follow(batch)
        if self._discovery:
            self._columns = replace(self._columns, targets=self._discovery.targets)
        elif not self.watched:
            choose = labels_as_targets if self.settings.source.pivot else default_targets
            self._columns = Columns.of(self.settings, choose(self.settings, sample))
        return bool(self.watched)

    def resume(self, records: int, targets: tuple[str, ...], known: KnownColumns) -> None:
        """Go on after so many records, with the targets that were chosen for them."""
        self.count, self._units = records, dict(known.units)
        if self._discovery:
            self._discovery = Discovery(self.settings, known.targets, known.counters)
        elif targets and not self.settings.model.separately:
            self._columns = Columns.of(self.settings, targets)

    def take_columns_of(self, other: "Reader") -> None:
        """Watch the columns that another reader of the same streams has chosen."""
        self.resume(self.count, other.targets, other.known())
        if self._discovery:
            self.choose_columns([])

    def steps(self, batches: Iterable[RawBatch]) -> Iterator[ParsedBatch]:
        """Read the batches, part by part."""
        return (self.read(part) for batch in batches for part in self.parts(batch))

    def parts(self, batch: RawBatch) -> Iterable[RawBatch]:
        """Cut a batch into parts that each take a short time, and little memory, to judge."""
        if len(batch) <= 1:
            return (batch,)
        self.choose_columns([batch])
        settings, targets = self.settings, max(len(self.watched), 1)
        has_many = settings.is_separate or settings.model.separately
        rows = max(route.monitor.rows for route in self._routes)
        work = rows * (targets if has_many else 1 + targets // 50)
        step = max(MAX_WORK // work, min(targets // 20, 64), 1)
        if settings.source.pivot:  # a row takes about a record of each label
            step = min(step * targets, MAX_CELLS // targets)
        if len(batch) <= step:
            return (batch,)
        return (batch.part(at, at + step) for at in range(0, len(batch), step))

    def read(self, batch: RawBatch) -> ParsedBatch:
        parsed = self.peek(batch)
        self.count += len(batch)
        is_reshaped = self.settings.model.separately or self.settings.source.pivot
        if len(batch) and self.watched and not is_reshaped:
            self._follow_fields(batch)
        if self._new_labels and len(batch):
            self._new_labels.follow(batch, self._columns.names, parsed.row)
        if parsed.gaps is not None and True in parsed.gaps.tobytes():
            self._words.follow(parsed)
        if "" in parsed.streams or max(map(len, parsed.streams), default=0) > MAX_LABEL:
            lengths = np.fromiter(map(len, parsed.streams), np.int64)
            return parsed.refusing((lengths == 0) | (lengths > MAX_LABEL), self._wrong_key)
        return parsed

    def settle_number_formats(self, batch: RawBatch) -> None:
        """Detect the decimal marks from a whole batch, so that cutting it cannot change them."""
        if values := self.settings.source.values:
            batch.matrix([values])
        else:
            self.peek(batch)

    def peek(self, batch: RawBatch) -> ParsedBatch:
        """Parse records without counting them as read."""
        self.choose_columns([batch])
        rows = self.numbering[self.count : self.count + len(batch)]
        rows = np.arange(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows
        rows = rows + self.history if self.history else rows
        parts = [self._parse(batch, rows, settings) for settings in self._ways]
        if len(parts) == 1:
            return parts[0]
        return interleaved(parts, lambda stream: self._way_of[self.settings.route_of(stream)])

    def _parse(self, batch: RawBatch, rows: Integers, settings: Settings) -> ParsedBatch:
        columns = self._columns
        if settings is not self.settings:
            columns = replace(columns, positive=settings.model.takes_ratios)
        if self._discovery and not needs_empty_cells(settings):
            present = set(batch.names)
            columns = replace(columns, targets=tuple(filter(present.__contains__, columns.targets)))
        return parse(batch, rows, settings, columns, self.known(), self._live, self._lookalikes)

    def known(self) -> KnownColumns:
        units = {name: unit for name, unit in self._units.items() if unit}
        if self._discovery:
            return KnownColumns(units, self._discovery.targets, self._discovery.counters)
        return KnownColumns(units)

    def _follow_fields(self, batch: Batch) -> None:
        """Warn of numeric fields that the first batch lacked, or with default targets had empty."""
        if self._new_fields is None:
            spare = [] if self.settings.model.targets else without_a_role(self.settings, batch)
            unwatched = {*spare} - {*self.watched}
            empty = {name for name in unwatched if batch.cells(name).count(None) == len(batch)}
            named = *self._columns.names, *self.settings.not_by_default
            self._new_fields = NewFields({*batch.names} - empty | {*named})
        self._new_fields.follow(batch)

    def _wrong_key(self, name: str) -> str:
        if name:
            return f"its key is longer than {MAX_LABEL} characters"
        return f"its key {self.settings.source.key!r} is missing"
