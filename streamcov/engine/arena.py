"""Memory for many copies of one tuple of arrays. Each copy is contiguous, and never moves."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamcov.engine.kernels.pinned import Repeated

Arrays = TypeVar("Arrays", bound=tuple[Any, ...])

CACHE_LINE = 64
MAX_SPARE = 16_000_000  # bytes that are allocated before they are needed


class Arena(Generic[Arrays]):
    """Zeroed copies of the arrays in `template`, of which only the shapes and types are used.

    Attributes:
        first: The first copy.
        shifts: The distance in bytes from the first copy to each copy.
    """

    def __init__(self, template: Arrays) -> None:
        self._size = 0
        self._lay_out(template, lambda array, _: array)
        self._size, size = 0, self._size
        self._copies = [*_aligned_zeros(1, size)]
        self._offsets: dict[int, int] = {}
        self.first: Arrays = self._lay_out(template, self._place)
        self.shifts = np.zeros(1, np.int64)

    def reserve(self, count: int) -> bool:
        """Make room for so many copies. Returns whether `shifts` has grown."""
        if (lacking := count - len(self._copies)) > 0:
            more = max(lacking, min(len(self._copies), MAX_SPARE // self._size))
            memory = _aligned_zeros(more, self._size)
            start = memory.ctypes.data - self._copies[0].ctypes.data
            self.shifts = np.concatenate([self.shifts, start + self._size * np.arange(more)])
            self._copies.extend(memory)
        return lacking > 0

    def view(self, copy: int, array: NDArray[Any]) -> NDArray[Any]:
        """Return this copy's counterpart of an array of `first`."""
        return np.ndarray(array.shape, array.dtype, self._copies[copy], self._offsets[id(array)])

    def clear(self, copy: int) -> None:
        self._copies[copy][:] = 0

    def _lay_out(self, value: Any, place: Callable[[NDArray[Any], int], NDArray[Any]]) -> Any:
        if isinstance(value, np.ndarray):
            self._align(CACHE_LINE if value.nbytes >= 2 * CACHE_LINE else 8)
            self._size += value.nbytes
            return place(value, self._size - value.nbytes)
        if not isinstance(value, tuple):
            return value
        self._align(CACHE_LINE)  # at both ends, so that like tuples lie at equal distances
        fields = [self._lay_out(field, place) for field in value]
        self._align(CACHE_LINE)
        return Repeated(fields) if isinstance(value, Repeated) else type(value)(*fields)

    def _align(self, unit: int) -> None:
        self._size += -self._size % unit

    def _place(self, like: NDArray[Any], offset: int) -> NDArray[Any]:
        array = np.ndarray(like.shape, like.dtype, self._copies[0], offset)
        self._offsets[id(array)] = offset
        return array


def _aligned_zeros(count: int, size: int) -> NDArray[np.uint8]:
    memory = np.zeros(count * size + CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % CACHE_LINE :][: count * size].reshape(count, size)
