"""The point of a convex hull that is nearest to 0 (Wolfe, Math. Program. 11, 1976)."""

import numpy as np

from pyport.methods.protocol import Matrix, Vector


class Hull:
    """A growing convex hull. It keeps only the vertices that span its nearest point."""

    def __init__(self, n: int) -> None:
        self._vertices: Matrix = np.empty((0, n))
        self._weights: Vector = np.empty(0)

    def add(self, vertex: Vector) -> Vector:
        """Add a vertex, and return the point of the hull that is nearest to 0."""
        vertices = np.vstack([self._vertices, vertex])
        weights = np.append(self._weights, 0.0)
        while True:
            # The weights of the point of the affine hull that is nearest to 0.
            rest = np.linalg.lstsq((vertices[1:] - vertices[0]).T, -vertices[0])[0]
            affine = np.concatenate([[1 - rest.sum()], rest])
            negative = np.flatnonzero(affine < 0)
            if not negative.size:
                break
            # Move towards that point until a weight reaches 0, and drop its vertex.
            max_steps = weights[negative] / (weights - affine)[negative]
            kept = np.arange(weights.size) != negative[max_steps.argmin()]
            weights = (weights + max_steps.min() * (affine - weights))[kept]
            vertices = vertices[kept]
        self._vertices, self._weights = vertices, affine
        return affine @ vertices
