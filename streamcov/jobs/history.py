"""A whole source in memory, for the commands that study it."""

import logging
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamcov.errors import RunError
from streamcov.jobs.validation import checked_batches
from streamcov.pipeline.design import Rows
from streamcov.pipeline.outcome import Findings
from streamcov.pipeline.reader import Reader, stopped_at
from streamcov.sources.source import Source

log = logging.getLogger(__name__)


class Records(NamedTuple):
    """A stream's good records, oldest first. Where bad ones keep their place, they are NaN."""

    rows: NDArray[np.int64]  # each one's place in the input
    values: Rows  # the targets, then the features


class History(Struct, frozen=True):
    targets: tuple[str, ...]
    streams: dict[str, Records]


def read_history(source: Source) -> History:
    reader, count, bad, first_fault = Reader(source.settings), 0, 0, ""
    parts: dict[str, list[Records]] = defaultdict(list)
    for reading in map(reader.read, checked_batches(source, reader)):
        rows = source.numbering[count : count + len(reading.batch)]
        count, bad = count + len(rows), bad + len(reading.faults)
        if reading.faults and not first_fault:
            row, fault = rows[min(reading.faults)], reading.faults[min(reading.faults)]
            if source.settings.source.on_bad_record == "fail":
                raise stopped_at(row, fault)
            first_fault = f"the first is row {row}: {fault}"
        found = Findings(rows, reading.targets, reading.values, reading.faults)
        for name, positions in reading.streams.items():
            at, values = found.taken(positions, source.settings.model.keeps_gaps)
            if len(at):
                parts[name].append(Records(found.row_array[at], values))
    if bad == count:
        raise RunError(f"all {count} records were bad; {first_fault}")
    if bad:
        log.warning("%d of %d records were bad, and are left out; %s", bad, count, first_fault)
    streams = {
        name: Records(*map(np.concatenate, zip(*own, strict=True))) for name, own in parts.items()
    }
    return History(reader.targets, streams)
