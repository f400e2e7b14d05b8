"""Minimising a likelihood whose Hessian is roughly known.

That is so near the end of a fit, and all along its profiles. The steps are those of
BFGS in a trust region (Nocedal and Wright, sections 6.1 and 18.3), in coordinates in
which the known Hessian is a multiple of the identity.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.refit import Part
from pyport.methods.common.algebra import solve
from pyport.methods.common.compose import evaluate_all, followed, while_gaining
from pyport.methods.common.scale import STEP
from pyport.methods.common.trust_region import Planes, Quadratic, solve_subproblem
from pyport.methods.protocol import (
    Archive,
    Box,
    Matrix,
    Plan,
    Point,
    Steps,
    Task,
    Vector,
)

_DIFFERENCE = 1e-3  # the forward step, in standard errors
_FIRST_RADIUS = 10.0  # in standard errors
_MAX_STEPS = 20  # and two more for each parameter
_POOR, _GOOD = 0.1, 0.75  # ratios of a decrease to its prediction
# A larger ratio shows that the curvature is overrated, and the gain to come underrated.
_TOO_GOOD = 1.5
_NEGLIGIBLE = 0.01  # a step that promises this share of the tolerance is not tried
_LEAST_CURVATURE = 0.2  # Powell's damping: the most that one update may flatten
_PATIENCE = 12  # times n + 1: the calls without a gain that end the fit's own search


class LikelihoodDescent(NamedTuple):
    """The fits along a profile."""

    search: Plan  # the fit's own
    errordef: float
    root: Matrix  # R with RᵀR about the information
    is_smooth: bool
    noise: float

    def chi2_noise(self, best: Point, rise: float) -> float:
        return self.noise

    def run(self, part: Part, best: Point, rise: float) -> Steps[None]:
        task, root = part.task, self.root[:, part.others] * part.slopes
        if self.is_smooth:
            steps = descend(task, root, self.errordef, part.tolerance)
            has_converged, lowest = yield from followed(steps, task.start)
            if has_converged:
                return
            task = task.starting_at(lowest)
        # Its first steps are then one standard error long.
        task = replace(task, scale=1 / norm(root, axis=0) / STEP)
        tolerance = max(part.tolerance, self.noise)
        yield from while_gaining(
            self.search(task), Archive(task.start), tolerance, _PATIENCE
        )


def descend(
    task: Task[Any], root: Matrix, errordef: float, tolerance: float
) -> Steps[bool]:
    """Return whether it has converged: less than `tolerance` remains to gain."""
    n, point = task.x0.size, task.start
    axes: Matrix = np.linalg.inv(np.linalg.qr(root, mode="r")).T
    hessian, radius = 2 * errordef * np.eye(n), _FIRST_RADIUS

    def slopes() -> Steps[Vector]:
        # The axes are triangular, and stay independent where a bound reverses a part.
        lengths = _DIFFERENCE * np.sqrt(2 * errordef / hessian.diagonal())
        places = task.box.inward(point.x, lengths[:, None] * axes)
        found = yield from evaluate_all(places, task.batch)
        s = solve(axes.T, (places - point.x).T).T
        rises = np.array([each.f for each in found]) - point.f
        return solve(s, rises - np.vecdot(s @ hessian, s) / 2)

    gradient = yield from slopes()
    for _ in range(_MAX_STEPS + 2 * n):
        if not np.isfinite(gradient).all():
            return False
        model = Quadratic(gradient, hessian)
        s, x = bounded_step(model, point.x, axes, task.box, radius)
        predicted, is_cut = model.reduction(s), norm(s) > _GOOD * radius
        if predicted < (tolerance if is_cut else _NEGLIGIBLE * tolerance):
            return not is_cut
        trial = yield x
        ratio = (point.f - trial.f) / predicted
        if predicted < tolerance and -1 < ratio < _TOO_GOOD:
            return True
        if ratio < _POOR:
            radius = norm(s) / 4
            continue
        radius *= 2 if ratio > _GOOD and is_cut else 1
        point, before = trial, gradient
        gradient = yield from slopes()
        hessian = _updated(hessian, s, gradient - before)
    return False


def bounded_step(
    model: Quadratic, x: Vector, axes: Matrix, box: Box, radius: float
) -> tuple[Vector, Vector]:
    """Return the s that minimises the model within the box, and x + sᵀ·axes."""
    units = norm(axes, axis=0)
    normals, bounds = (axes / units).T, box.around(x, units)
    s = solve_subproblem(model, Planes.of_box(bounds, normals, radius), radius).step
    return s, box.landing(x + s @ axes, normals @ s, bounds)


def _updated(hessian: Matrix, s: Vector, y: Vector) -> Matrix:
    """Return the damped BFGS update, for a step s that changed the gradient by y."""
    expected = hessian @ s
    curvature = s @ expected
    if s @ y < _LEAST_CURVATURE * curvature:
        share = (1 - _LEAST_CURVATURE) * curvature / (curvature - s @ y)
        y = share * y + (1 - share) * expected
    return hessian + np.outer(y, y) / (s @ y) - np.outer(expected, expected) / curvature
