"""Records of arrays that have an entry for each curve, and are indexed together."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

import numpy as np

Indices = np.ndarray[Any, np.dtype[np.intp]]


class Stacked:
    """The base of a dataclass of arrays, with the curves along their last axis."""

    # The name of the one field, if any, whose last two axes are (curve, point).
    field_with_points: ClassVar[str] = ""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return one record with the curves of all the parts."""
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts], axis)
            for name, _, axis in parts[0]._arrays()
        }
        return cls(**arrays)

    def take(self, rows: Indices) -> Self:
        """Return a copy that holds only these curves."""
        return type(self)(*(each.take(rows, axis) for _, each, axis in self._arrays()))

    def put(self, rows: Indices, other: Self) -> None:
        """Overwrite these curves with those of `other`."""
        for name, each, axis in self._arrays():
            each.swapaxes(axis, 0)[rows] = getattr(other, name).swapaxes(axis, 0)

    def _arrays(self) -> Iterator[tuple[str, Any, int]]:
        """Yield each field's name, its array, and its axis of curves."""
        for name, each in vars(self).items():
            yield name, each, -2 if name == self.field_with_points else -1
