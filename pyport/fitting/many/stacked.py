"""Records whose fields all hold something for each curve."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np

Indices = np.ndarray[Any, np.dtype[np.intp]]


class Stacked:
    """The base of a dataclass of arrays, with the curves along their last axis."""

    of_points: ClassVar[str] = ""  # the field in which the points come after the curves

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts], axis)
            for name, _, axis in parts[0]._arrays()
        }
        return cls(**arrays)

    def take(self, rows: Indices) -> Self:
        return type(self)(*(each.take(rows, axis) for _, each, axis in self._arrays()))

    def put(self, rows: Indices, other: Self) -> None:
        for name, each, axis in self._arrays():
            each.swapaxes(axis, 0)[rows] = getattr(other, name).swapaxes(axis, 0)

    def _arrays(self) -> Iterator[tuple[str, Any, int]]:
        for name, each in vars(self).items():
            yield name, each, -2 if name == self.of_points else -1
