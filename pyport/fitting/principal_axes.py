"""The principal axes of a minimum, from the lecture notes.

With (λᵢ, vᵢ) the eigenpairs of the Hessian G at a minimum f in m variables, a move of
δyᵢ = √(2f/(mλᵢ)) along vᵢ raises f by f/m, and the m moves together double it. Their
outer products add up to C = (2f/m)G⁻¹.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyport.fitting.errors.eigenpairs import eigenpairs
from pyport.fitting.errors.hessian import difference_hessian
from pyport.methods.protocol import (
    Mask,
    Matrix,
    Outcome,
    Status,
    Steps,
    Task,
    Vector,
    reasons,
)
from pyport.run.checks import as_start
from pyport.run.problem import Problem
from pyport.run.result import attach_result
from pyport.run.session import Session


@dataclass(frozen=True, eq=False)
class PrincipalAxes:
    """The shape of a minimum: one axis per free variable, by increasing curvature.

    Attributes:
        curvatures: The eigenvalues of the Hessian. One that cannot be measured, in a
            flat direction or at a kink, is 0. A negative one means a saddle.
        directions: The unit eigenvectors, one per row.
        lengths: How far along each axis |f| grows by |f|/m; inf if it does not grow.
        nfev: The calls that they took; 0 for the axes of a `Fit`.
    """

    curvatures: Vector
    directions: Matrix
    lengths: Vector
    nfev: int = 0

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
    fun: Callable[..., Any],
    x: Any,
    args: Any = (),
    *,
    bounds: Any = None,
    max_evals: int | None = None,
    journal: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> PrincipalAxes:
    """Return the principal axes of a scalar function at its minimum x.

    The Hessian is differenced, with steps found by trial, in about n² + 10n calls. For
    a fit, `Fit.principal_axes` is cheaper and more accurate. The arguments from
    `bounds` on are those of `minimize`; a variable with equal bounds has no axis.

    Args:
        fun: The function, `fun(x, *args)`.
        x: The minimum, such as the `x` of a `Result`.
        args: More arguments for fun.

    Raises:
        ValueError: If fun is not finite at x, or all around it.
        RuntimeError: If `max_evals` runs out, since part of a Hessian has no axes.
            Like an exception from fun, it has the lowest point seen as its `.result`.
    """
    problem = Problem.scalar(fun, as_start(x, "x"), args, bounds=bounds)
    free = problem.box.lower < problem.box.upper
    if not free.any():
        raise ValueError("bounds fix every variable, which leaves no axes")
    found: list[PrincipalAxes] = []

    def plan(task: Task[float]) -> Steps[Outcome]:
        root, signs = yield from difference_hessian(task.x0, task.value, task.box)
        found.append(axes_from_root(root, signs, free, task.value))
        return Outcome(task.start, reasons.FINISHED)

    session = Session(
        problem, plan, max_evals=max_evals, journal=journal, progress=progress
    )
    with np.errstate(all="ignore"):  # warnings about trial steps would only mislead
        run = session.run()
    if found and run.status is not Status.OUTAGE:
        return replace(found[0], nfev=run.nfev)
    error: Exception
    if run.status is Status.NOT_FINITE:
        error = ValueError(f"fun must be finite at x, but it is {run.fun}")
    else:
        error = RuntimeError(f"the Hessian was not finished. {run.message}")
    attach_result(error, run)
    raise error


def axes_from_root(
    root: Matrix, signs: Vector, free: Mask, value: float
) -> PrincipalAxes:
    """Return the axes for the Hessian Rᵀ·diag(signs)·R in the free variables.

    `root` is R, and `value` is f at the minimum.
    """
    curvatures, rows = eigenpairs(root, signs)
    order = np.argsort(curvatures, kind="stable")
    curvatures = curvatures[order]
    directions = np.zeros((order.size, free.size))
    directions[:, free] = rows[order]
    for direction in directions:  # make the largest component positive
        direction *= np.sign(direction[np.argmax(abs(direction))])
    lengths = np.full(order.size, np.inf)
    rising = curvatures > 0
    lengths[rising] = np.sqrt(2 * abs(value) / (order.size * curvatures[rising]))
    return PrincipalAxes(curvatures, directions + 0.0, lengths)  # -0.0 becomes 0.0
