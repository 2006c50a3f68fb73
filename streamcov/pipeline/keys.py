"""The number under which the stages keep each stream's state."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from streamcov.records.block import Integers

UNKNOWN = -1


class Keys:
    """A dropped stream's key goes to the next new one, so the stages' arrays stay dense.

    `reserve` is told how many keys there will be, before any other thread can see a new one.
    """

    def __init__(self, reserve: Callable[[int], None] = lambda count: None) -> None:
        self._reserve = reserve
        # By key, with "" for a free one. A result can keep this list: a name in it never changes.
        self.names: list[str] = []
        self._keys: dict[str, int] = {}
        self._free: list[int] = []

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def all(self) -> Integers:
        """In the order in which the streams came."""
        return np.array(list(self._keys.values()), np.int64)

    def find(self, names: Sequence[str]) -> Integers:
        found = map(self._keys.get, names, itertools.repeat(UNKNOWN))
        return np.fromiter(found, np.int64, len(names))

    def add(self, names: Sequence[str]) -> Integers:
        """These streams' keys. A new stream gets one."""
        keys = self.find(names)
        if len(new := np.flatnonzero(keys == UNKNOWN)):
            unused = itertools.chain(self._free, itertools.count(len(self.names)))
            keys[new] = np.fromiter(unused, np.int64, len(new))
            self.assign(keys[new], list(map(names.__getitem__, new.tolist())))
        return keys

    def assign(self, keys: Integers, names: Sequence[str]) -> None:
        self._reserve(size := int(keys.max(initial=-1)) + 1)
        self._free += range(len(self.names), size)
        self.names += [""] * (size - len(self.names))
        for key, name in zip(keys.tolist(), names, strict=True):
            self.names[key], self._keys[name] = name, key
        self._free = list(itertools.filterfalse(self.names.__getitem__, self._free))

    def drop(self, keys: Integers) -> None:
        self.names = self.names.copy()
        for key in keys.tolist():
            del self._keys[self.names[key]]
            self.names[key] = ""
            self._free.append(key)
