"""What a source hands to the pipeline: the records that have arrived, perhaps one, perhaps none."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray


class Batch(Protocol):
    @property
    def names(self) -> Sequence[str]:
        """The columns that any record has."""

    @property
    def unreadable(self) -> Mapping[int, str]:
        """Why each record that could not be parsed was not, by position. It has no values."""

    def __len__(self) -> int: ...

    def part(self, start: int, stop: int) -> Self: ...

    def numbers(self, name: str) -> NDArray[np.float64]:
        """A column, with NaN wherever there is no number."""

    def cells(self, name: str) -> list[Any]:
        """A column as it arrived, with None wherever there is no value."""

    def cell(self, name: str, position: int) -> Any: ...
