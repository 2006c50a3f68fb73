"""The number under which the stages keep each stream's state."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from streamcov.core.block import Integers

UNKNOWN = -1
DEFAULT_STREAM = "default"
NO_KEYS = np.zeros(0, np.int64)

TargetsOf = Callable[[str], tuple[str, ...]]  # gives the user's names for a stream's targets


class Keys:
    """A dropped stream's key goes to the next new one, so the stages' arrays stay dense.

    `prepare` is given new keys and their names, before any other thread can see them.
    """

    def __init__(self, prepare: Callable[[Integers, Sequence[str]], None] | None = None) -> None:
        self._prepare = prepare
        # By key, with "" for a free one. A result can keep this list: a name in it never changes.
        self.names: list[str] = []
        self._keys: dict[str, int] = {}
        self._free: list[int] = []

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, name: str) -> bool:
        return name in self._keys

    def all(self) -> Integers:
        """Return the keys in the order in which their streams came."""
        return np.array(list(self._keys.values()), np.int64)

    def find(self, names: Sequence[str]) -> Integers:
        found = map(self._keys.get, names, itertools.repeat(UNKNOWN))
        return np.fromiter(found, np.int64, len(names))

    def add(self, names: Sequence[str]) -> Integers:
        """Return these streams' keys. A new stream gets one."""
        try:
            return np.fromiter(map(self._keys.__getitem__, names), np.int64, len(names))
        except KeyError:
            new = [*itertools.filterfalse(self._keys.__contains__, names)]
        unused = itertools.chain(self._free, itertools.count(len(self.names)))
        self.assign(np.fromiter(unused, np.int64, len(new)), new)
        return self.find(names)

    def existing(self, keys: Integers) -> Integers:
        """Leave out the keys that are free."""
        names = self.names
        return np.array([k for k in keys.tolist() if k < len(names) and names[k]], np.int64)

    def assign(self, keys: Integers, names: Sequence[str]) -> None:
        if self._prepare:
            self._prepare(keys, names)
        size = int(keys.max(initial=-1)) + 1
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
