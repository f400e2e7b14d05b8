"""The principal axes of a minimum, from the lecture notes.

With (λᵢ, vᵢ) the eigenpairs of the Hessian G at a minimum f in m variables, a move of
δyᵢ = √(2f/(mλᵢ)) along vᵢ raises f by f/m, and the m moves together double it. Their
outer products add up to C = (2f/m)G⁻¹.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyport.fitting.hessian import difference_hessian
from pyport.fitting.jacobi import eigenpairs
from pyport.fitting.jacobian import answer
from pyport.fitting.sensitivity import Mask
from pyport.methods.protocol import Matrix, Vector
from pyport.run.problem import Problem


@dataclass(frozen=True, eq=False)
class PrincipalAxes:
    """The shape of a minimum: one axis per free variable, the softest first.

    Attributes:
        curvatures: The eigenvalues of the Hessian. One that cannot be measured, in a
            flat direction or at a kink, is 0. A negative one means a saddle.
        directions: The unit eigenvectors, one per row.
        lengths: How far along each axis |f| grows by |f|/m; inf if it does not grow.
    """

    curvatures: Vector
    directions: Matrix
    lengths: Vector

    @property
    def hessian(self) -> Matrix:
        """The matrix of second derivatives, with zeros for a fixed variable."""
        return self.directions.T * self.curvatures @ self.directions

    @property
    def doubling_covariance(self) -> Matrix:
        """C = (2f/m)G⁻¹, or inf throughout if an axis has no finite length.

        For a fit this is dof/m times the usual covariance, and it does not shrink as
        data are added.
        """
        if np.isinf(self.lengths).any():
            return np.full((self.directions.shape[1],) * 2, np.inf)
        moves = self.lengths[:, None] * self.directions
        return moves.T @ moves


def principal_axes(
    fun: Callable[..., Any], x: Any, args: Any = (), *, bounds: Any = None
) -> PrincipalAxes:
    """Return the principal axes of a scalar function at its minimum x.

    The Hessian is differenced, with steps found by trial, in about n² + 10n calls. For
    a fit, `Fit.principal_axes` is cheaper and more accurate.

    Args:
        fun: The function, `fun(x, *args)`.
        x: The minimum, such as the `x` of a `Result`.
        args: More arguments for fun.
        bounds: As `minimize` takes them. No call is made outside them, and a variable
            with equal bounds has no axis.

    Raises:
        ValueError: If fun is not finite at x, or all around it.
    """
    problem = Problem.scalar(fun, x, args, bounds=bounds)
    value = problem.evaluate(problem.x0).value
    if not math.isfinite(value):
        raise ValueError(f"fun must be finite at x, but it is {value}")
    free = problem.box.lower < problem.box.upper
    root, signs = answer(
        difference_hessian(problem.x0, value, problem.box),
        lambda point: problem.evaluate(point).value,
    )
    return axes_from_root(root, signs, free, value)


def axes_from_root(
    root: Matrix, signs: Vector, free: Mask, value: float
) -> PrincipalAxes:
    """Return the axes for the Hessian Rᵀ·diag(signs)·R in the free variables."""
    curvatures, rows = eigenpairs(root, signs)
    order = np.argsort(curvatures, kind="stable")
    curvatures = curvatures[order]
    directions = np.zeros((order.size, free.size))
    directions[:, free] = rows[order]
    for direction in directions:
        direction *= np.sign(direction[np.argmax(abs(direction))])
    lengths = np.full(order.size, np.inf)
    rising = curvatures > 0
    lengths[rising] = np.sqrt(2 * abs(value) / (order.size * curvatures[rising]))
    return PrincipalAxes(curvatures, directions + 0.0, lengths)
