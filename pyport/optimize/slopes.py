"""The derivatives at the end of a run, which SciPy's results hold and ours do not."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.errors.jacobian import Differencer
from pyport.fitting.errors.step_search import Difference, StepSearch
from pyport.methods.common.algebra import EPS, norm
from pyport.methods.common.compose import evaluate_all, together
from pyport.methods.common.differences import differences
from pyport.methods.common.scale import guess_scales
from pyport.methods.protocol import (
    Derivative,
    Matrix,
    Outcome,
    Plan,
    Steps,
    Task,
    Vector,
    reasons,
)
from pyport.run.limits import NO_LIMITS, Limits
from pyport.run.problem import Problem
from pyport.run.result import Result, attach_result
from pyport.run.session import Session

_FIRST_STEP = 2e-4  # relative to a variable's size; it is then corrected by trial
_TOLERANCE = 1e-5  # that trial ends once two steps agree to this relative error
# The Hessian may cost as many calls as the run did, or this many if that is more.
_MIN_HESSIAN_BUDGET = 200


class Spare(NamedTuple):
    """The budget, workers and limits that remain for the derivatives after a run."""

    calls: float = math.inf
    workers: Any = 1
    limits: Limits = NO_LIMITS


class Slopes(NamedTuple):
    first: Matrix  # the gradient or Jacobian; NaN where it could not be found
    second: Matrix  # the Hessian of a scalar f; NaN unless wanted and affordable
    calls: int


def sizes_at(problem: Problem, x: Vector) -> Vector:
    """Return |x|, raised to the start's size or to 1, whichever of those is less."""
    return np.maximum(abs(x), np.minimum(guess_scales(problem.x0, problem.box), 1.0))


def slopes_at(
    problem: Problem, end: Result, spare: Spare, wants_second: bool = False
) -> Slopes:
    """Take the user's derivative, or else differences that stay within the bounds."""
    n, free = end.x.size, problem.box.lower < problem.box.upper
    first, second = np.full((*np.shape(end.fun), n), np.nan), np.full((n, n), np.nan)
    sizes, block = sizes_at(problem, end.x)[free], np.ix_(free, free)
    cost = n if problem.jac else n * (n - 1) // 2
    wants_second &= cost <= max(_MIN_HESSIAN_BUDGET, end.nfev)

    def plan(task: Task[Any]) -> Steps[Outcome]:
        if problem.is_residual:
            first[:, free] = yield from _jacobian(task, problem.x0[free])
        elif problem.jac:
            second[block] = yield from _hessian_from_gradients(task, sizes)
        else:
            axes = map(partial(_parabola, task, sizes), range(sizes.size))
            parabolas = np.array((yield from together(axes, task.batch))).T
            first[free] = parabolas[1]
            if wants_second:
                second[block] = yield from _hessian_from_values(task, *parabolas)
        return Outcome(task.start, reasons.FINISHED)

    calls = 0
    try:
        can_call = np.isfinite(end.fun).all() and not spare.limits.is_past_deadline
        if can_call and (wants_second or not problem.jac) and spare.calls > n:
            calls += _run(plan, replace(problem, x0=end.x, constraints=()), spare)
        if can_call and callable(problem.jac):
            first[...] = problem.differentiate(end.x, np.shape(end.fun))
        elif can_call and problem.jac and calls < spare.calls:
            first[...], calls = problem.evaluate(end.x).derivative, calls + 1
    except BaseException as error:
        attach_result(error, end)
        raise
    return Slopes(first, second, calls)


def _run(plan: Plan, problem: Problem, spare: Spare) -> int:
    budget = None if spare.calls == math.inf else int(spare.calls)
    running = {"workers": spare.workers, "limits": spare.limits}
    return Session(problem, plan, max_evals=budget, **running).run().nfev


def _jacobian(task: Task[Vector], start: Vector) -> Steps[Any]:
    x, value = task.x0, task.value
    differencer = Differencer(x, value, task.box, norm(value), start, task.batch)
    found = yield from differencer.run()
    return found.matrix if found else np.nan


def _parabola(
    task: Task[float], sizes: Vector, axis: int
) -> Steps[tuple[float, float, float]]:
    """Return a step for one axis, and the slope and the curvature that it gives.

    The step is judged by both together, since either may be 0.
    """
    x, size, chosen = task.x0, sizes[axis], np.arange(sizes.size) == axis

    def probe(step: float) -> Steps[Difference]:
        steps = chosen * step
        found = yield from differences(task.start, steps, task.box, chosen, True)
        estimate = np.array([found[0][axis] / size, found[1][axis]])
        rounding = 4 * EPS * abs(task.value) / step**2
        return Difference(step, estimate, rounding, not estimate.any())

    search = StepSearch(probe, 4 * math.ulp(x[axis]), size, _TOLERANCE)
    best, _ = yield from search.run((yield from probe(_FIRST_STEP * size)))
    return best.step, best.estimate[0] * size, best.estimate[1]


def _hessian_from_values(
    task: Task[float], steps: Vector, slopes: Vector, curvatures: Vector
) -> Steps[Matrix]:
    """Return the Hessian, given its diagonal, with one call for each pair of axes."""
    x, hessian = task.x0, np.diag(curvatures)
    i, j = np.triu_indices(x.size, 1)
    # A step that suits its own axis may be too long for a mixed difference. So the
    # steps are shortened until each gives the smallest of the second differences.
    seconds = np.where(curvatures > 0, curvatures * steps**2, np.inf)
    factors = np.where(curvatures > 0, np.sqrt(seconds.min() / seconds), 1.0)
    h = task.box.inward(x, steps * factors) - x
    moves = np.diag(h)
    points = (x + moves[a] + moves[b] for a, b in zip(i, j, strict=True))
    evaluated = yield from evaluate_all(points, task.batch)
    values = np.array([point.f for point in evaluated])
    axis_changes = h * (slopes + h / 2 * curvatures)
    mixed = (values - task.value - axis_changes[i] - axis_changes[j]) / h[i] / h[j]
    hessian[i, j] = hessian[j, i] = mixed
    return hessian


def _hessian_from_gradients(task: Task[float], sizes: Vector) -> Steps[Matrix]:
    """Return the Hessian by forward differences of the user's gradient."""
    x, rows = task.x0, []
    gradient, h = (yield Derivative(x)), task.box.inward(x, math.sqrt(EPS) * sizes) - x
    for step, move in zip(h, np.diag(h), strict=True):
        rows.append(((yield Derivative(x + move)) - gradient) / step)
    return (np.array(rows) + np.transpose(rows)) / 2
