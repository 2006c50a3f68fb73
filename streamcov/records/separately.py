"""`separately`: each value of a record becomes a row of the stream KEY/TARGET."""

import logging
from collections import Counter
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from streamcov.config.alerts import AlertSettings
from streamcov.config.settings import Settings
from streamcov.core.block import Flags
from streamcov.errors import listed
from streamcov.records.batch import Batch, Fault, by_first_appearance, is_missing, merged
from streamcov.records.columns import Columns
from streamcov.records.parsed import ParsedBatch
from streamcov.records.targets import survey, tell_of_counters, without_a_role

log = logging.getLogger(__name__)

VALUE = "value"  # what stands for each stream's one target, in the names of a table's columns
HOPELESS = 1000  # words in a column, after which it is no longer looked at for numbers


class Discovery:
    """Finds the targets as they appear, if no setting names them."""

    def __init__(
        self, settings: Settings, targets: Sequence[str] = (), counters: Sequence[str] = ()
    ) -> None:
        self._settings, self.targets, self.counters = settings, tuple(targets), tuple(counters)
        self._settled, self._words = {*targets, *counters}, Counter[str]()

    def follow(self, batch: Batch) -> None:
        candidates = without_a_role(self._settings, batch)
        names = [name for name in candidates if name not in self._settled]
        if not names:
            return
        found = survey(self._settings, [batch], names)
        self._words.update(found.words)
        hopeless = (name for name in found.words if self._words[name] > HOPELESS)
        self._settled.update(found.numeric, found.counters, hopeless)
        self.counters += tuple(found.counters)
        tell_of_counters(found.counters)
        if found.numeric:
            log.info("%s: %s", "new targets" if self.targets else "targets", listed(found.numeric))
            # A record's values keep one order, whichever batch first showed each.
            targets = {*self.targets, *found.numeric}
            order = batch.names if batch.is_table else sorted(targets)
            self.targets = tuple(name for name in order if name in targets)


def already_split(settings: Settings) -> Settings:
    """Return the settings for records that each have one value, and their stream as their key."""
    if not settings.model.separately:
        return settings
    if settings.overrides:
        return settings.mapped(already_split)
    model = replace(settings.model, targets=(VALUE,), separately=False, angles=())
    source = replace(settings.source, key=settings.source.key or "\0key")
    alerts = AlertSettings(settings.alerts.checks)
    return replace(settings, model=model, source=source, alerts=alerts)


def needs_empty_cells(settings: Settings) -> bool:
    return "missing" in settings.alerts.checks or settings.model.keeps_gaps


def melted(wide: ParsedBatch, columns: Columns, lost: Flags, settings: Settings) -> ParsedBatch:
    """Split each record into a row for each target.

    An empty cell makes no row, unless a check or a season needs to know of it. Nothing of the
    `lost` records can be used. One that could not be read is a single bad row.
    """
    batch, count, is_keyed = wide.batch, len(columns.targets), settings.source.key is not None
    has_number = ~np.isnan(wide.values[:, :count])
    wanted = np.ones((len(batch), count + 1), bool)  # the last column is for the unreadable
    if not needs_empty_cells(settings):
        wanted[:, :count] = has_number | _words(batch, columns.targets, has_number)
    unreadable = np.isin(np.arange(len(batch)), [*batch.unreadable])
    wanted[unreadable], wanted[:, count] = False, unreadable
    record, target = wanted.nonzero()

    own = np.c_[wide.values[:, :count], np.full(len(batch), np.nan)][record, target]
    values = np.column_stack([own, wide.values[record, count:]])
    unusable = ~columns.usable(values)
    pairs, stream = by_first_appearance(wide.stream[record] * (count + 1) + target)
    targets, names = [*columns.targets, ""], []
    for place, j in zip(*np.divmod(pairs, count + 1), strict=True):
        key = wide.streams[place]
        name = f"{key}/{targets[j]}" if is_keyed else targets[j]
        names.append(name if key and targets[j] else "")  # the reader refuses an empty name
    streams, stream = merged(names, stream)

    def explain(position: int) -> Fault:
        if not unusable[position].any():
            return wide.explain(record.item(position))
        one = replace(columns, targets=(targets[target[position]],))
        return one.fault(batch, values[position], record.item(position))

    return replace(
        wide,
        targets=(VALUE,),
        streams=streams,
        stream=stream,
        row=wide.row[record],
        time=wide.time[record],
        time_cells=None if wide.time_cells is None else wide.time_cells.taken(record),
        values=values,
        bad=unusable.any(axis=1) | lost[record],
        gaps=None if wide.gaps is None else unusable & ~lost[record, None],
        explain=explain,
        record=record,
        tentative=np.isnan(own) & (target < count),
    )


def target_of(targets: Sequence[str] | None, stream: str) -> str:
    """Return a stream's target. `targets` is None with no key. Keys and targets may hold a /."""
    if targets is None:
        return stream
    slashed = (name for name in targets if "/" in name and stream.endswith(f"/{name}"))
    return max(slashed, key=len, default=stream.rpartition("/")[2])


def _words(batch: Batch, targets: Sequence[str], has_number: Flags) -> Flags:
    words = np.zeros(has_number.shape, bool)
    for j in np.flatnonzero(~has_number.all(axis=0)).tolist():
        cells, at = batch.cells(targets[j]), np.flatnonzero(~has_number[:, j])
        words[at, j] = [cells[i] is not None and not is_missing(cells[i]) for i in at.tolist()]
    return words
