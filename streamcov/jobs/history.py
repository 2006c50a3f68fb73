"""A whole source in memory, for the commands that study it."""

import logging

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from streamcov.config.alerts import AlertSettings
from streamcov.core.block import RESTING, Block
from streamcov.core.keys import Keys
from streamcov.errors import RunError
from streamcov.prepare.stages import as_rows
from streamcov.records.parsed import stopped_at
from streamcov.records.reader import Reader
from streamcov.sources.source import Source
from streamcov.sources.validation import checked_batches
from streamcov.views.causes import Causes

log = logging.getLogger(__name__)


class History(Struct, frozen=True):
    targets: tuple[str, ...]
    names: list[str]  # of the streams, by key
    records: Block  # the good ones, and any bad ones that keep their place


def read_history(source: Source) -> History:
    reader, keys, blocks = Reader(source.settings, source.numbering), Keys(), []
    count, bad, first_fault, causes = 0, 0, "", Causes()
    for parsed in reader.steps(checked_batches(source, reader)):
        parsed = parsed.of_started_streams(keys)
        causes.add(parsed.bad.nonzero()[0], parsed.fault)
        count, bad = count + len(parsed), bad + int(parsed.bad.sum())
        if not first_fault and (fault := parsed.first_fault()):
            if source.settings.source.on_bad_record == "fail":
                raise stopped_at(*fault)
            first_fault = "the first is row {}: {}".format(*fault)
        has_gaps = source.settings.is_resampled or source.settings.model.rests
        block = (parsed if has_gaps else replace(parsed, gaps=None)).block(
            keys.add(parsed.streams), source.settings.model.keeps_gaps
        )
        blocks.append(block.select(block.ready))
    if bad == count:
        raise RunError(f"all {count} records were bad; {causes.commonest().text}")
    if bad:
        log.warning("%d of %d records were bad, and are left out; %s", bad, count, first_fault)
    model = replace(source.settings.model, targets=reader.targets)
    settings = replace(source.settings, model=model, alerts=AlertSettings())
    records = as_rows(Block.joined(*blocks), settings, keys, reader.targets_of)
    if records.lacks is not None:
        is_idle = records.lacks == RESTING  # these stay, so that no lag reaches across them
        if left_out := np.count_nonzero(records.lacks[~is_idle]):
            log.warning("%d late records, or spans that lack a value, are left out", left_out)
        records = records.select(records.ready | is_idle)
    return History(reader.targets, keys.names, records)
