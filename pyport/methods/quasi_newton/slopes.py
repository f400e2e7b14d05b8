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
from pyport.methods.quasi_newton.constants import Difference, Noise, Stopping


class Scheme(Enum):
    """How the slopes that are not given were measured."""

    COARSE = auto()  # from the wide steps that checked the scales
    FORWARD = auto()
    CENTRAL = auto()


class Slopes:
    def __init__(self, task: Task[Any]) -> None:
        self._task = task
        self._uses_given = task.has_derivative or bool(task.known_constraints)
        # The number of variables for which the user last gave no usable derivative.
        self.missing = 0

    def given(self, point: Point) -> Steps[Matrix]:
        """Return the user's derivatives, a row for each function; NaN if unknown."""
        task = self._task
        slopes = np.full((point.functions.size, point.x.size), np.nan)
        if self._uses_given and task.has_derivative:
            slopes[0] = yield Derivative(point.x)
        if self._uses_given and task.known_constraints is not Known.NONE:
            slopes[1:] = yield Derivative(point.x, of_constraints=True)
        self.missing = int((~np.isfinite(slopes).all(axis=0)).sum())
        return slopes

    def at(
        self, point: Point, steps: Vector, scheme: Scheme
    ) -> Steps[tuple[Matrix, Matrix | None]]:
        """Return the slopes, and the curvatures along the axes if all were measured."""
        given = yield from self.given(point)
        if not self.missing:
            return given, None
        is_known = np.isfinite(given)
        is_central = scheme is Scheme.CENTRAL
        axes = np.asarray(~is_known.all(axis=0))
        box, width = self._task.box, self._task.batch
        slopes, curvatures = yield from differences(
            point, steps, box, axes, is_central, width, FUNCTIONS
        )
        has_curvatures = is_central and axes.all()
        return np.where(is_known, given, slopes), curvatures if has_curvatures else None

    def are_given_wrong(
        self, point: Point, slopes: Matrix, move: Vector, noises: Vector
    ) -> Steps[bool]:
        """Return whether the user's derivatives disagree with the values along a move.

        If they do, differences are used from now on.
        """
        if not self._uses_given:
            return False
        x, values = point.x, point.functions
        move = self._task.box.inward(x, move) - x
        ends = yield from evaluate_all((x + move / 2, x + move), self._task.batch)
        half, whole = (end.functions - values for end in ends)
        rounding = EPS * (abs(values) + abs(slopes) @ abs(x))
        allowed = Difference.GIVEN_TOL * abs(slopes) @ abs(move) + abs(whole - 2 * half)
        allowed += Stopping.ABOVE_ROUNDING * rounding + Noise.MARGIN * noises
        estimate = 4 * half - whole  # a one-sided difference of second order
        self._uses_given = not (abs(estimate - slopes @ move) > allowed).any()
        return not self._uses_given
