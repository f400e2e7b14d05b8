"""Geometry steps, which improve the interpolation points rather than the value."""

import math
from collections.abc import Iterator

import numpy as np

from pyport.methods.common.algebra import eigh, norm, row_norms
from pyport.methods.least_squares.interpolated.constants import (
    Geometry,
    Noise,
    Resolution,
)
from pyport.methods.least_squares.interpolated.interpolation import (
    Basis,
    InterpolationSet,
)
from pyport.methods.least_squares.interpolated.model import Model
from pyport.methods.least_squares.interpolated.state import SearchState
from pyport.methods.protocol import Steps, Vector


def improve_geometry(
    state: SearchState, points: InterpolationSet, model: Model, delta: float, rho: float
) -> Steps[int]:
    """Replace far points by near ones, and return how many.

    Each step follows the far point's Lagrange function, on the side that is downhill.
    """
    units = model.basis.units
    max_count = 1 + points.n // Geometry.VARIABLES_PER_STEP
    noise_limit = Noise.NEAREST * math.sqrt(state.relative_noise)
    near = max(Geometry.NEAR * delta, rho, noise_limit)
    far = max(Geometry.FAR * delta, rho / Resolution.REFINE, 3 * near)
    count = 0
    while count < max_count:
        distances = points.distances(units)
        farthest = (-distances).argsort(kind="stable")[: state.task.batch].tolist()
        rows = [row for row in farthest if distances[row] > far]
        if not rows:
            break
        lagrange_gradients = Basis(points, units).inverse.T
        trials = []
        # The points of one round must not all move the same way.
        for direction in _orthogonal([lagrange_gradients[row] for row in rows]):
            length = math.copysign(near, -direction.dot(model.gradient))
            x = points.centre.x + length * units * direction / norm(direction)
            trials.append(state.box.clip(x))
        found = yield from state.evaluate_all(trials)
        for row, point in zip(rows, found, strict=True):
            if not point.has_failed:
                points.replace(row, point)
                count += 1
        if any(point.has_failed for point in found):
            break
    return count


def _orthogonal(vectors: list[Vector]) -> Iterator[Vector]:
    """Yield each vector less its part along the earlier ones (Gram and Schmidt)."""
    while vectors:
        yield (first := vectors[0])
        vectors = [v - v.dot(first) / first.dot(first) * first for v in vectors[1:]]


def points_beside(state: SearchState, model: Model, x: Vector) -> Iterator[Vector]:
    """Yield points around a trial point, which give it a Jacobian if it is accepted.

    The directions in which the present points determine the slope worst come first.
    """
    units = model.basis.units
    has_effect = state.slopes != 0
    s = (x - model.centre.x) / units
    near = max(Geometry.NEAR * norm(s), Noise.NEAREST * math.sqrt(state.relative_noise))
    others = np.vstack([model.basis.points - s, -s])
    # Each point gives the slope towards it, with an error proportional to its distance.
    weighted = others[:, has_effect] / np.maximum(row_norms(others), near)[:, None] ** 2
    _, eigenvectors = eigh(weighted.T.dot(weighted))
    for direction in eigenvectors.T.dot(np.eye(x.size)[has_effect]):
        yield state.box.inward(x, near * units * direction)
