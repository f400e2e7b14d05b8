"""The constraints at the end of a run: values, slopes and Lagrange multipliers."""

from typing import Any, NamedTuple

import numpy as np

from pyport.methods.common.differences import derivative
from pyport.methods.protocol import Box, Matrix, Point, Search, Status, Vector
from pyport.methods.quasi_newton.low_rank import DiagonalPlusLowRank
from pyport.methods.quasi_newton.programme import Normals, Programme
from pyport.run.checks import as_vector
from pyport.run.constraints import Constraint
from pyport.run.driver import Driver

_ACTIVE = 0.05  # of what the difference steps change: a smaller gap counts as none


class Limit(NamedTuple):
    """lower <= values <= upper"""

    values: Vector
    slopes: Matrix
    lower: Vector
    upper: Vector

    @classmethod
    def of(cls, constraint: Constraint, x: Vector, steps: Vector, box: Box) -> "Limit":
        def evaluate(at: Vector) -> Point:
            return Point.of(at, as_vector(constraint.fun(at.copy()), constraint.name))

        values = (centre := evaluate(x)).value
        slopes = np.empty((values.size, x.size))

        def search() -> Search:
            slopes[:] = yield from derivative(centre, steps, box, central=True)
            return Status.CONVERGED

        Driver(search(), 2 * x.size).run(evaluate)
        sides = np.broadcast_arrays(constraint.lower, constraint.upper, values)[:2]
        return cls(values, slopes, *sides)

    @classmethod
    def of_box(cls, x: Vector, box: Box) -> "Limit":
        return cls(x, np.eye(x.size), box.lower, box.upper)


def multipliers(gradient: Vector, limits: list[Limit], steps: Vector) -> list[Vector]:
    """Return the v that bring g + Σ Jᵀv nearest to 0; an upper limit's is positive."""
    values, slopes, lower, upper = map(np.concatenate, zip(*limits, strict=True))
    with np.errstate(all="ignore"):
        reach = _ACTIVE * (abs(slopes) @ steps)
        is_low, is_high = values - lower <= reach, upper - values <= reach
        is_equality = is_low & is_high
        signs = np.where(is_low, 1.0, -1.0 * is_high)
        normals, none = signs[:, None] * slopes * steps, np.zeros(values.size)
        identity = DiagonalPlusLowRank.of_diagonal(np.ones(steps.size))
        programme = Programme(Normals(normals), is_equality, identity)
        found = programme.solve(gradient * steps, none, none).multipliers
    found = -signs * found + 0.0 * gradient.sum()  # unknown if the gradient is
    return np.split(found, np.cumsum([limit.values.size for limit in limits[:-1]]))


def as_slsqp(limits: list[Limit], found: list[Vector]) -> Vector:
    """Return them for h(x) = 0 and then for g(x) >= 0, where they are not negative."""
    equalities: list[Any] = []
    inequalities: list[Any] = []
    for (_, _, lower, upper), v in zip(limits, found, strict=False):
        is_equal = lower == upper
        equalities.extend(-v[is_equal])
        inequalities.extend(np.maximum(-v, 0)[~is_equal & (lower > -np.inf)])
        inequalities.extend(np.maximum(v, 0)[~is_equal & (upper < np.inf)])
    return np.array(equalities + inequalities) + 0.0
