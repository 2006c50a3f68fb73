"""The commonest reason why records were bad, from a sample of each batch's."""

import re
from collections import defaultdict
from collections.abc import Callable

from streamcov.records.block import Integers

SAMPLE, MAX_KINDS = 8, 100
_PARTICULARS = re.compile(r"(?<=' is )\S.*?(?=, )|(?<= )\d+|\(.*\)|(?<=stream ).*")


class Causes:
    def __init__(self) -> None:
        self._weights, self._examples = defaultdict[str, float](float), dict[str, str]()

    def add(self, positions: Integers, why: Callable[[int], str]) -> None:
        sample = positions[:: 1 + len(positions) // SAMPLE | 1].tolist()
        for reason in map(why, sample):
            if (kind := _PARTICULARS.sub("", reason)) in self._weights or len(
                self._weights
            ) < MAX_KINDS:
                self._weights[kind] += len(positions) / len(sample)
                self._examples.setdefault(kind, reason)

    def commonest(self) -> str:
        if not self._weights:
            return "the log of an earlier run says why"
        reason = self._examples[max(self._weights, key=self._weights.__getitem__)]
        return f"most often, {reason}"

    def lacks_values(self) -> bool:
        return re.search("^most often, '.*' is missing$", self.commonest()) is not None
