"""What every stage can do. A stage keeps the state of all streams, each under its key."""

import abc
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Generic, Self, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamcov.core.block import Integers

In = TypeVar("In")
Out = TypeVar("Out")
State = TypeVar("State", bound=tuple[NDArray[Any], ...])

# Whoever runs stages wraps that in this, since the engine skips a value that has become too large.
ignoring_overflow = np.errstate(over="ignore", divide="ignore")


class Stateful:
    """The defaults are for a stage that keeps no state."""

    name: ClassVar[str]  # under which its state is saved
    version: ClassVar[int] = 1  # of what `save` gives; `upgrade` must read every earlier one
    absorbs: ClassVar[tuple[str, ...]] = ()  # the names of earlier stages whose state it now keeps

    @property
    def bytes_per_key(self) -> int:
        return 0

    def reserve(self, count: int) -> None:
        """Make room for the keys below `count`."""

    def save(self, keys: Integers) -> list[bytes]:
        """Return each key's state, or b"" if there is none."""
        return [b""] * len(keys)

    def restore(self, keys: Integers, saved: Sequence[bytes]) -> None:
        """Give keys that have no state what `save` gave."""

    def drop(self, keys: Integers) -> None:
        """Make the keys as if they had never had a row."""

    def inherit(self, old: Self, keys: Integers) -> None:
        """Take the keys from this stage as it was under other settings, with the same model."""
        self.restore(keys, old.save(keys))

    def upgrade(self, saved: Mapping[str, bytes], version: int) -> bytes:
        """Return this stage's state in today's version, from a key's earlier state by stage."""
        raise ValueError(f"the stage {self.name} has no version {version}")


class Stage(Stateful, abc.ABC, Generic[In, Out]):
    @abc.abstractmethod
    def process(self, block: In) -> Out:
        """Return a new block, of any length. It must not matter how a stream is cut into blocks."""


class ArrayState(Stateful, Generic[State]):
    """State that is a named tuple of arrays, each indexed first by key.

    It is given arrays for no key, and a new key's state is all zeros. A key is saved as a map from
    each array's name to its little-endian bytes, less the zeros at their end.
    """

    def __init__(self, empty: State) -> None:
        self.state = empty

    @property
    def bytes_per_key(self) -> int:
        return sum(map(_size_of_one, self.state))

    def reserve(self, count: int) -> None:
        if count > len(self.state[0]):
            self.state = type(self.state)(*(grown(array, count) for array in self.state))

    def save(self, keys: Integers) -> list[bytes]:
        return packed(self._arrays(), keys)

    def restore(self, keys: Integers, saved: Sequence[bytes]) -> None:
        states = [msgspec.msgpack.decode(data, type=dict[str, bytes]) for data in saved]
        for name, array in self._arrays().items():
            array[keys] = unpacked([state.get(name, b"") for state in states], array)

    def drop(self, keys: Integers) -> None:
        for array in self.state:
            array[keys] = 0

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return self.state._asdict()  # type: ignore[attr-defined, no-any-return]


def grown(array: NDArray[Any], count: int, fill: float = 0) -> NDArray[Any]:
    """Return the array with room for so many keys. It doubles, so that copying is rare."""
    if count <= len(array):
        return array
    new = np.zeros((max(count, 2 * len(array)), *array.shape[1:]), array.dtype)
    new[: len(array)] = array
    if fill:  # zeros take no memory until they are written
        new[len(array) :] = fill
    return new


def packed(arrays: dict[str, NDArray[Any]], keys: Integers) -> list[bytes]:
    rows = zip(*(_bytes_by_key(_taken(array, keys)) for array in arrays.values()), strict=True)
    return [msgspec.msgpack.encode(dict(zip(arrays, row, strict=True))) for row in rows]


def _taken(array: NDArray[Any], keys: Integers) -> NDArray[Any]:
    """Copy records with their padding, which indexing would fill with whatever was in memory."""
    return (
        array.view(f"V{array.itemsize}")[keys].view(array.dtype)
        if array.dtype.names
        else array[keys]
    )


def _size_of_one(array: NDArray[Any]) -> int:
    return array.itemsize * math.prod(array.shape[1:])


def _bytes_by_key(array: NDArray[Any]) -> list[bytes]:
    if array.dtype == object:  # plain values, such as text
        return list(map(msgspec.msgpack.encode, array.tolist()))
    data = array.astype(array.dtype.newbyteorder("<"), copy=False).reshape(-1).view(np.uint8)
    rows = data.reshape(len(array), _size_of_one(array))
    both = zip(rows, np.any(rows, axis=1), strict=True)
    return [row.tobytes().rstrip(b"\0") if is_used else b"" for row, is_used in both]


def unpacked(saved: list[bytes], like: NDArray[Any]) -> NDArray[Any]:
    if like.dtype == object:
        return np.array(list(map(msgspec.msgpack.decode, saved)), object)
    size = _size_of_one(like)
    data = bytearray().join(state[:size].ljust(size, b"\0") for state in saved)
    return np.frombuffer(data, like.dtype.newbyteorder("<")).reshape(len(saved), *like.shape[1:])
