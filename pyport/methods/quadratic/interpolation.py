"""The points that the model is fitted on."""

from collections.abc import Sequence

import numpy as np

from pyport.methods.protocol import Point, Vector
from pyport.methods.quadratic.constants import Geometry, Round


class InterpolationSet:
    """The points near the centre, oldest first, as rows of `x` and `values`."""

    def __init__(self, points: Sequence[Point], width: int) -> None:
        self.x = np.array([point.x for point in points])
        self.values = np.array([point.functions for point in points])
        n = self.x.shape[1]
        self._capacity = Geometry.POINTS_PER_VARIABLE * n + 1 + Round.KEPT * (width - 1)

    def __contains__(self, x: Vector) -> bool:
        return bool((x == self.x).all(axis=1).any())

    def replace_farthest(self, points: Sequence[Point], distances: Vector) -> None:
        """Add the points, and drop the most distant old ones if the set overflows."""
        x, values = self.x, self.values
        if (excess := len(x) + len(points) - self._capacity) > 0:
            kept = np.sort((-distances).argsort(kind="stable")[excess:])
            x, values = x[kept], values[kept]
        self.x = np.concatenate([x, [point.x for point in points]])
        self.values = np.concatenate([values, [point.functions for point in points]])
