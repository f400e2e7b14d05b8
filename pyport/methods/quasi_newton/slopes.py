"""The slopes of all the functions: as the user gives them, or else by differences."""

from enum import Enum, auto
from typing import Any

import numpy as np

from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import evaluate_all
from pyport.methods.common.differences import FUNCTIONS, differences
from pyport.methods.protocol import (
    Derivative,
    Known,
    Matrix,
    Point,
    Steps,
    Task,
    Vector,
)
from pyport.methods.quasi_newton.constants import Difference, Gain, Noise


class Grade(Enum):
    """How the slopes that are not given were measured."""

    CRUDE = auto()  # on the wide steps that checked the scales
    FORWARD = auto()
    CENTRAL = auto()


class Slopes:
    def __init__(self, task: Task[Any]) -> None:
        self._task = task
        self._is_trusting = task.has_derivative or bool(task.known_constraints)
        self.missing = 0  # the variables that last had to be differenced

    def given(self, point: Point) -> Steps[Matrix]:
        """Return what the user knows, a row for each function; the rest is NaN."""
        task, slopes = self._task, np.full((point.functions.size, point.x.size), np.nan)
        if self._is_trusting and task.has_derivative:
            slopes[0] = yield Derivative(point.x)
        if self._is_trusting and task.known_constraints is not Known.NONE:
            slopes[1:] = yield Derivative(point.x, of_constraints=True)
        self.missing = int((~np.isfinite(slopes).all(axis=0)).sum())
        return slopes

    def at(
        self, point: Point, steps: Vector, grade: Grade
    ) -> Steps[tuple[Matrix, Matrix | None]]:
        """Return the slopes, and the curvatures along the axes if all were measured."""
        given = yield from self.given(point)
        is_known, is_central = np.isfinite(given), grade is Grade.CENTRAL
        axes, box, width = (
            np.asarray(~is_known.all(axis=0)),
            self._task.box,
            self._task.batch,
        )
        slopes, curvatures = yield from differences(
            point, steps, box, axes, is_central, width, FUNCTIONS
        )
        is_whole = is_central and axes.all()
        return np.where(is_known, given, slopes), curvatures if is_whole else None

    def are_wrong(
        self, point: Point, slopes: Matrix, move: Vector, noises: Vector
    ) -> Steps[bool]:
        """Test given slopes on the values along a move, and drop them if they fail."""
        if not self._is_trusting:
            return False
        x, values = point.x, point.functions
        move = self._task.box.inward(x, move) - x
        ends = yield from evaluate_all((x + move / 2, x + move), self._task.batch)
        half, whole = (end.functions - values for end in ends)
        rounding = EPS * (abs(values) + abs(slopes) @ abs(x))
        allowed = Difference.AGREE * abs(slopes) @ abs(move) + abs(whole - 2 * half)
        allowed += Gain.REAL * rounding + Noise.MISS * noises
        self._is_trusting = not (abs(4 * half - whole - slopes @ move) > allowed).any()
        return not self._is_trusting
