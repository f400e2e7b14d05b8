"""The points that the model is fitted on."""

from collections.abc import Sequence

import numpy as np

from pyport.methods.common.values import Point
from pyport.methods.protocol import Vector
from pyport.methods.quadratic.constants import Geometry


class InterpolationSet:
    """The points near the centre, oldest first, as rows of `x` and `values`."""

    def __init__(self, points: Sequence[Point]) -> None:
        self.x = np.array([point.x for point in points])
        self.values = np.array([point.values for point in points])
        n = self.x.shape[1]
        self._capacity = Geometry.POINTS_PER_VARIABLE * n + 1

    def __contains__(self, x: Vector) -> bool:
        return bool((x == self.x).all(axis=1).any())

    def replace_farthest(self, point: Point, distances: Vector) -> None:
        """Add a point; one leaves only if the set is full."""
        gone = int(distances.argmax()) if len(self.x) == self._capacity else len(self.x)
        x, values = self.x, self.values
        self.x = np.concatenate([x[:gone], x[gone + 1 :], [point.x]])
        self.values = np.concatenate(
            [values[:gone], values[gone + 1 :], [point.values]]
        )
