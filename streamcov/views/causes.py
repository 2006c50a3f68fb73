"""The commonest reason why records were bad, from a sample of each batch's."""

from collections import defaultdict
from collections.abc import Callable

from streamcov.core.block import Integers
from streamcov.records.batch import Fault

SAMPLE, MAX_KINDS = 8, 100


class Causes:
    def __init__(self) -> None:
        self._weights = defaultdict[tuple[str, str | None], float](float)
        self._examples: dict[tuple[str, str | None], Fault] = {}

    def add(self, positions: Integers, why: Callable[[int], Fault]) -> None:
        sample = positions[:: 1 + len(positions) // SAMPLE | 1].tolist()
        for fault in map(why, sample):
            kind = fault.cause, fault.column
            if kind in self._weights or len(self._weights) < MAX_KINDS:
                self._weights[kind] += len(positions) / len(sample)
                self._examples.setdefault(kind, fault)

    def commonest(self) -> Fault:
        if not self._weights:
            return Fault("unknown", "the log of an earlier run says why")
        fault = self._examples[max(self._weights, key=self._weights.__getitem__)]
        return fault._replace(text=f"most often, {fault.text}")
