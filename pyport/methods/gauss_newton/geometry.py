"""Steps that improve the interpolation points, and not the value."""

import math
from collections.abc import Iterator

import numpy as np

from pyport.methods.common.algebra import eigh, norm, row_norms
from pyport.methods.gauss_newton.constants import Geometry, Noise, Radius
from pyport.methods.gauss_newton.interpolation import Basis, InterpolationSet
from pyport.methods.gauss_newton.model import Model
from pyport.methods.gauss_newton.state import SearchState
from pyport.methods.protocol import Steps, Vector


def improve_geometry(
    state: SearchState, points: InterpolationSet, model: Model, delta: float, rho: float
) -> Steps[int]:
    """Replace far points by near ones, and return how many.

    Each step follows the far point's Lagrange function, on the side that is downhill.
    """
    units, most = model.basis.units, 1 + points.n // Geometry.VARIABLES_PER_STEP
    near = max(Geometry.NEAR * delta, rho, Noise.NEAREST * math.sqrt(state.scatter))
    far = max(Geometry.FAR * delta, rho / Radius.REFINE, 3 * near)
    count = 0
    while count < most:
        distances = points.distances(units)
        farthest = (-distances).argsort(kind="stable")[: state.task.batch].tolist()
        if not (rows := [row for row in farthest if distances[row] > far]):
            break
        normals, trials = Basis(points, units).inverse.T, []
        for normal in _orthogonal([normals[row] for row in rows]):
            length = math.copysign(near, -normal.dot(model.gradient))
            x = points.centre.x + length * units * normal / norm(normal)
            trials.append(state.box.clip(x))
        found = yield from state.evaluate_all(trials)
        for row, point in zip(rows, found, strict=True):
            if point.r_norm < math.inf:
                points.replace(row, point)
                count += 1
        if any(point.r_norm == math.inf for point in found):
            break
    return count


def _orthogonal(vectors: list[Vector]) -> Iterator[Vector]:
    """Yield each vector less its part along the earlier ones (Gram and Schmidt)."""
    while vectors:
        yield (first := vectors[0])
        vectors = [v - v.dot(first) / first.dot(first) * first for v in vectors[1:]]


def companions(state: SearchState, model: Model, x: Vector) -> Iterator[Vector]:
    """Yield points round a trial point, which give it a Jacobian if it is accepted.

    The first go where the points that are there already say least.
    """
    units, is_live = model.basis.units, state.slopes != 0
    s = (x - model.centre.x) / units
    near = max(Geometry.NEAR * norm(s), Noise.NEAREST * math.sqrt(state.scatter))
    others = np.vstack([model.basis.points - s, -s])
    # A point tells the slope towards it, with an error that grows as its distance.
    told = others[:, is_live] / np.maximum(row_norms(others), near)[:, None] ** 2
    for direction in eigh(told.T.dot(told))[1].T.dot(np.eye(x.size)[is_live]):
        yield state.box.inward(x, near * units * direction)
