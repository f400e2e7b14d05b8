"""With bounds alone: the merit is the objective, and steps are projected on the box."""

from typing import Any, NamedTuple

import numpy as np

from pyport.methods.protocol import Matrix, Point, Steps, Task, Vector
from pyport.methods.quasi_newton.constants import Line
from pyport.methods.quasi_newton.line_search import Path, first_trial
from pyport.methods.quasi_newton.metric import Metric


class Iterate(NamedTuple):
    point: Point
    slopes: Matrix  # a row for each function


class Merit:
    """The merit function without constraints. `sqp.py` adds them."""

    # Whether no step can notably reduce the violation of the linearised constraints.
    has_conflict = False

    def __init__(self, task: Task[Any]) -> None:
        self.box = task.box
        self.weights = np.ones(1)  # 1 and −λ: the functions' weights in the Lagrangian

    def __call__(self, point: Point) -> float:
        """Return the merit of a point. Lower is better."""
        return point.value

    def min_decrease(self, start: Point, error: float) -> float:
        """Return the smallest decrease that counts, given the error of the values."""
        return error

    def reset(self, current: Iterate, metric: Metric, scale: Vector) -> None:
        """Estimate the multipliers afresh. Without constraints there are none."""

    def path(self, current: Iterate, metric: Metric, scale: Vector) -> Steps[Path]:
        """Return the quasi-Newton step of the free variables, as a projected path."""
        yield from ()  # under constraints, a trial may shape the path
        x, g, box = current.point.x, current.slopes[0], self.box
        is_free = ~box.blocks(x, g)
        d = -metric.restricted_to(is_free).times(g * is_free)
        d[box.blocks(x, -d)] = 0.0
        return Path(lambda t: box.clip(x + t * d), float(g @ d), first_trial(d, scale))

    def gradient_change(self, start: Iterate, end: Iterate, t: float) -> Vector:
        """Return y, the change of the gradient, for the BFGS update.

        It is scaled to match the curvature at the end of the step, which is estimated
        from the cubic through both values and slopes (Biggs, 1971).
        """
        s = end.point.x - start.point.x
        g0, g1 = start.slopes[0], end.slopes[0]
        cubic = 2 * (start.point.value - end.point.value) + (g0 + g1) @ s
        return (g1 - g0) * np.clip(1 + 3 * cubic / ((g1 - g0) @ s), *Line.END_CURVATURE)
