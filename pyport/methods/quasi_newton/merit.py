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
    """`sqp.py` adds constraints."""

    has_conflict = False  # whether the linearised constraints can hardly be neared

    def __init__(self, task: Task[Any]) -> None:
        self.box = task.box
        self.weights = np.ones(1)  # 1 and −λ: the functions' weights in the Lagrangian

    def __call__(self, point: Point) -> float:
        """Return the rank of a point: the lower, the better."""
        return point.value

    def least_gain(self, start: Point, blur: float) -> float:
        """Return the least fall of the merit that counts, given the values' error."""
        return blur

    def reset(self, here: Iterate, metric: Metric, scale: Vector) -> None:
        """Find the weights afresh. Without constraints they are known."""

    def path(self, here: Iterate, metric: Metric, scale: Vector) -> Steps[Path]:
        yield from ()  # under constraints, a trial may shape the path
        x, g, box = here.point.x, here.slopes[0], self.box
        is_free = ~box.blocks(x, g)
        d = -metric.within(is_free).times(g * is_free)
        d[box.blocks(x, -d)] = 0.0
        return Path(lambda t: box.clip(x + t * d), float(g @ d), first_trial(d, scale))

    def change(self, start: Iterate, end: Iterate, t: float) -> Vector:
        """Return the change of the gradient that the metric should learn.

        It is sized to the curvature at the end of the step, by the cubic through both
        values and slopes (Biggs, 1971).
        """
        s, g0, g1 = end.point.x - start.point.x, start.slopes[0], end.slopes[0]
        cubic = 2 * (start.point.value - end.point.value) + (g0 + g1) @ s
        return (g1 - g0) * np.clip(1 + 3 * cubic / ((g1 - g0) @ s), *Line.END_CURVATURE)
