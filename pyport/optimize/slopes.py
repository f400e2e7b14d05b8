"""The derivatives at the end of a run, which SciPy's results hold and ours do not."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pyport.fitting.errors.jacobian import Differencer
from pyport.methods.common.algebra import norm
from pyport.methods.common.compose import values_at
from pyport.methods.common.differences import differences
from pyport.methods.common.scale import guess_scales
from pyport.methods.protocol import Box, Matrix, Search, Status, Steps, Task, Vector
from pyport.run.problem import Problem
from pyport.run.result import Result, attach_result
from pyport.run.session import Session

_STEP = 2e-5  # of a variable's size: it suits first and second differences alike
_NOISY_STEP = 0.03
_FEW = 12  # variables; beyond them, mixed differences would cost as much as the run


class Spare(NamedTuple):
    """What is left for these calls."""

    calls: float = math.inf
    workers: Any = 1


class Slopes(NamedTuple):
    first: Matrix  # NaN where they could not be found
    second: Matrix  # of a scalar objective, if they were wanted
    calls: int


def step_sizes(x0: Vector, end: Result, box: Box) -> Vector:
    """A variable that has come down to 0 is taken to have the size of its start."""
    sizes = np.maximum(abs(end.x), np.minimum(guess_scales(x0, box), 1.0))
    return (_NOISY_STEP if end.noise else _STEP) * sizes


def slopes_at(
    problem: Problem, end: Result, spare: Spare, wants_second: bool = False
) -> Slopes:
    """Take the user's derivative, or else differences that stay within the bounds."""
    n, free = end.x.size, problem.box.lower < problem.box.upper
    first, second = np.full((*np.shape(end.fun), n), np.nan), np.full((n, n), np.nan)
    steps = step_sizes(problem.x0, end, problem.box)[free]

    def plan(task: Task[Any]) -> Search:
        if problem.is_residual:
            first[:, free] = yield from _jacobian(task, problem.x0[free])
        else:
            found = yield from _parabolas(task, steps, wants_second)
            first[free], second[np.ix_(free, free)] = found
        return Status.CONVERGED

    calls = 0
    try:
        is_finite = np.isfinite(end.fun).all()
        if is_finite and (wants_second or not problem.jac) and spare.calls > 2 * n:
            calls += _run(plan, replace(problem, x0=end.x, constraints=()), spare)
        if is_finite and callable(problem.jac):
            first = problem.differentiate(end.x, np.shape(end.fun))
        elif is_finite and problem.jac and calls < spare.calls:
            first, calls = problem.evaluate(end.x).derivative, calls + 1  # type: ignore[assignment]
    except BaseException as error:
        attach_result(error, end)
        raise
    return Slopes(first, second, calls)


def _run(plan: Callable[[Task[Any]], Search], problem: Problem, spare: Spare) -> int:
    budget = None if spare.calls == math.inf else int(spare.calls)
    return Session(problem, plan, max_evals=budget, workers=spare.workers).run().nfev


def _jacobian(task: Task[Vector], start: Vector) -> Steps[Any]:
    x, value = task.x0, task.value
    differencer = Differencer(x, value, task.box, norm(value), start, task.batch)
    found = yield from differencer.run()
    return found.matrix if found else np.nan


def _parabolas(
    task: Task[float], steps: Vector, wants_mixed: bool
) -> Steps[tuple[Vector, Matrix]]:
    x, box, n = task.x0, task.box, task.x0.size
    everywhere = np.ones(n, dtype=bool)
    gradient, curvatures = yield from differences(
        x, task.value, steps, box, everywhere, True, task.batch
    )
    hessian = np.diag(curvatures)
    if wants_mixed and n <= _FEW:
        i, j = np.triu_indices(n, 1)
        moves = np.diag(box.inward(x, steps) - x)
        values = yield from values_at(x + moves[i] + moves[j], task.batch)
        h = moves.diagonal()
        rises = h * (gradient + h / 2 * curvatures)
        mixed = (np.array(values) - task.value - rises[i] - rises[j]) / h[i] / h[j]
        hessian[i, j] = hessian[j, i] = mixed
    return gradient, hessian
