"""`labels`: which rows the user has marked as real faults."""

import numpy as np

from streamcov.config.settings import Settings
from streamcov.core.block import NO_RECORD, Flags, Floats, Rows
from streamcov.records.batch import is_missing
from streamcov.records.parsed import ParsedBatch

_HEALTHY = {"false", "f", "no", "n", "ok", "normal", "healthy", "good", "benign"}


class LabelledFaults:
    def __init__(self, settings: Settings) -> None:
        self._column, self._has_spans = settings.source.labels or "", settings.is_resampled
        self._span = settings.model.span_seconds
        self._unspanned: dict[int, Floats] = {}  # by key, labelled times whose span is still open

    def among(self, rows: Rows, parsed: ParsedBatch, records: Rows) -> Flags:
        """Return which of the rows are labelled. They were made of `records`, from `parsed`."""
        labelled = self._of_records(parsed, len(records))
        if not self._has_spans:
            return labelled
        found, is_span = np.zeros(len(rows), bool), rows.position == NO_RECORD
        found[is_span] = self._in_spans(records, labelled, rows.select(np.flatnonzero(is_span)))
        return found

    def _of_records(self, parsed: ParsedBatch, count: int) -> Flags:
        if not len(parsed.batch):
            return np.zeros(count, bool)  # those that close the last spans
        texts, codes = parsed.batch.factorize(self._column)
        flags = np.array([*map(_is_fault, texts)])[codes]
        return flags if parsed.record is None else flags[parsed.record]

    def _in_spans(self, records: Rows, labelled: Flags, spans: Rows) -> Flags:
        """Return whether each span is labelled, which it is if any of its records is."""
        found = np.zeros(len(spans), bool)
        for key in {*self._unspanned, *records.key[labelled].tolist()}:
            new = records.time[labelled & (records.key == key)]
            times = np.sort(np.append(self._unspanned.pop(key, []), new[~np.isnan(new)]))
            starts = spans.time[of_key := spans.key == key]
            ends = times.searchsorted(np.maximum(starts + self._span, np.nextafter(starts, np.inf)))
            found[of_key] = ends > times.searchsorted(starts)
            if len(left := times[ends.max(initial=0) :]):
                self._unspanned[key] = left
        return found


def _is_fault(label: str) -> bool:
    try:
        return float(label.replace(",", ".")) > 0
    except ValueError:
        return not (is_missing(label) or label.casefold() in _HEALTHY)
