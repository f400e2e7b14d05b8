"""A differenced Jacobian with an estimate of its error, for the errors of a fit.

Each column takes a central difference, or a three-point one-sided difference next to a
bound or a failed trial. With d₁ and d₂ the first and second differences, its relative
error is about noise/|d₁| + (|d₂|/|d₁|)². The first step is a small fraction of the
parameter, and one more evaluation measures the noise, so the usual cost is 2n + 1.
A column whose error is then too large, because its parameter is near 0 or far from it,
or because the model is noisy, gets its step by trial.

Like a method, this is a generator that yields points and is sent the values there.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import starmap
from typing import NamedTuple

import numpy as np

from pyport.fitting.errors.norm import norm
from pyport.fitting.errors.step_search import Difference, StepSearch
from pyport.methods.common.algebra import EPS
from pyport.methods.common.compose import together
from pyport.methods.common.differences import chord, parabola_through
from pyport.methods.common.noise import deviation_at
from pyport.methods.protocol import (
    Box,
    Matrix,
    Point,
    Returned,
    Search,
    Status,
    Steps,
    Vector,
)
from pyport.run.driver import Driver

_FIRST_STEP = EPS ** (1 / 3)  # relative to |x|; it balances rounding and truncation
# The relative error wanted in a column. Even an ill-conditioned fit then gets standard
# errors with some correct digits.
_TOLERANCE = 2e-8
# A step that changes the values by this fraction of their norm is well above any noise.
_LARGE_CHANGE = 0.1
# The noise is measured at this fraction of the steps, where the unknown mixed second
# derivatives contribute less than rounding does.
_NOISE_STEP = 1e-3 * math.sqrt(2)
# The slope's relative change over a step counts as curvature if it exceeds this
# multiple of the column's relative error. A smaller change may be noise.
_MIN_CURVATURE_OVER_ERROR = 30
_SAFETY = 3  # the factor that turns an estimate of the error into a bound
# The check of a user's Jacobian changes the residuals by this fraction of their norm,
# which is small enough for the model to be linear.
_CHECK_STEP = 3e-3
# A user's Jacobian may have this relative error. The errors are then right to 2 digits.
_JAC_TOLERANCE = 0.01


class Jacobian(NamedTuple):
    matrix: Matrix
    resolution: Vector  # a bound on the error of each column
    nonlinearity: Vector | float = 0.0  # see `Sensitivity.bends`
    errors: Vector | float = 0.0  # an estimate of the relative error of each column
    steps: Vector | float = 0.0  # of the differences; 0 for a user's Jacobian

    def contradicts(self, other: Matrix) -> bool:
        """Whether a column of `other` differs from ours by more than is allowed."""
        sizes = norm(self.matrix, axis=0)  # 0 where the effect was too small to see
        discrepancies = norm(other - self.matrix, axis=0)
        allowed = _JAC_TOLERANCE * sizes + self.resolution
        return bool(((discrepancies > allowed) & (sizes > 0)).any())


class _Parabola(NamedTuple):
    """The parabola through three values of the function along one axis."""

    step: float  # signed: x + step was evaluated
    slope: Vector
    curvature: Vector

    def change(self, offset: float) -> Vector:
        return offset * (self.slope + offset / 2 * self.curvature)

    @property
    def slope_change(self) -> float:
        """The relative change of the slope over the step."""
        return norm(self.step * self.curvature) / norm(self.slope)

    def error(self, noise: float) -> float:
        """Estimate the relative error of the slope; NaN if there is none."""
        return noise / abs(self.step) / norm(self.slope) + self.slope_change**2


@dataclass(frozen=True, eq=False)
class Differencer:
    """Differences a vector function about x, where it has the finite `value`."""

    x: Vector
    value: Vector
    box: Box
    size: float  # EPS times this is the norm of the rounding error in the value
    guess: Vector  # typical sizes of the variables, for those that are near 0
    width: int = 1  # how many points to ask for at once

    def run(self) -> Steps[Jacobian | None]:
        """Return the Jacobian, or None if the function is undefined along some axis."""
        searches = [self._step_search(axis) for axis in range(self.x.size)]
        steps = [
            search.within(_FIRST_STEP * abs(value) or search.hint)
            for search, value in zip(searches, self.x, strict=True)
        ]
        firsts = starmap(self._parabola, enumerate(steps))
        parabolas = yield from together(firsts, self.width)
        noise = yield from self._measure_noise(parabolas)

        matrix = np.empty((self.value.size, self.x.size), order="F")
        errors, nonlinearity = np.zeros((2, self.x.size))

        def fill_column(axis: int, parabola: _Parabola) -> Steps[bool]:
            difference = self._difference(steps[axis], parabola)
            if not (error := parabola.error(noise)) < _TOLERANCE:
                difference, error = yield from searches[axis].run(difference)
            matrix[:, axis], errors[axis] = difference.estimate * (error < 1), error
            steps[axis] = difference.step
            if difference.slope_change > _MIN_CURVATURE_OVER_ERROR * error:
                nonlinearity[axis] = difference.slope_change / difference.step
            return difference.is_defined

        columns = starmap(fill_column, enumerate(parabolas))
        if not all((yield from together(columns, self.width))):
            return None
        # The second difference of an odd function is 0, but its third derivative still
        # causes a relative truncation error of about _FIRST_STEP².
        errors = np.maximum(errors, _FIRST_STEP**2)
        margin = _SAFETY * math.sqrt(errors.size)
        resolution = margin * errors * norm(matrix, axis=0)
        return Jacobian(matrix, resolution, nonlinearity, errors, np.array(steps))

    def confirms(self, matrix: Matrix) -> Steps[bool]:
        """Whether a Jacobian predicts the effect of a short move of all variables."""
        column_norms = norm(matrix, axis=0)
        if not column_norms.all():
            return False
        change = max(_CHECK_STEP * norm(self.value), math.sqrt(EPS) * self.size)
        # Unequal moves keep the errors of two columns from cancelling.
        move = change * np.linspace(1, 2, column_norms.size) / column_norms
        has_room = self.box.upper - self.x >= self.x - self.box.lower
        point = self.box.clip(self.x + np.where(has_room, move, -move))
        actual = (yield point).residuals - self.value
        discrepancy = actual - matrix @ (point - self.x)
        return bool(norm(discrepancy) < _JAC_TOLERANCE * change)

    def _step_search(self, axis: int) -> StepSearch:
        below, above = self._room(axis)
        return StepSearch(
            partial(self._probe, axis),
            shortest=max(4 * math.ulp(self.x[axis]), 1e-150),
            longest=min(max(min(below, above), below / 2, above / 2), 1e150),
            tolerance=_TOLERANCE,
            hint=_FIRST_STEP * (abs(self.guess[axis]) or 1.0),
        )

    def _room(self, axis: int) -> tuple[float, float]:
        return self.x[axis] - self.box.lower[axis], self.box.upper[axis] - self.x[axis]

    def _probe(self, axis: int, step: float) -> Steps[Difference]:
        return self._difference(step, (yield from self._parabola(axis, step)))

    def _difference(self, step: float, parabola: _Parabola) -> Difference:
        change, rounding = norm(parabola.change(parabola.step)), EPS * self.size
        change = max(change, norm(parabola.change(-parabola.step)))
        return Difference(
            step,
            parabola.slope,
            rounding / step,
            is_unchanged=change <= 4 * rounding,
            is_change_large=change > _LARGE_CHANGE * self.size,
            slope_change=parabola.slope_change,
        )

    def _parabola(self, axis: int, step: float) -> Steps[_Parabola]:
        below, above = self._room(axis)
        if min(below, above) < step:
            near = yield from self._chord(axis, step if above > below else -step)
            far = None
        else:
            near = yield from self._chord(axis, step)
            far = yield from self._chord(axis, -step)
            if near is None:
                near, far = far, None
        if near and far is None:
            far = yield from self._chord(axis, 2 * near[0])
        if near is None or far is None or near[0] == far[0]:
            return _Parabola(step, self.value * math.nan, self.value * math.nan)
        return _Parabola(near[0], *parabola_through(*near, *far))

    def _chord(self, axis: int, step: float) -> Steps[tuple[float, Vector] | None]:
        """Return the offset really taken, after rounding, and the chord's slope."""
        point = self.x.copy()
        point[axis] += step
        return chord(self.x, self.value, (yield self.box.clip(point)), axis)

    def _measure_noise(self, parabolas: list[_Parabola]) -> Steps[float]:
        """Return the norm of the noise in the values, from one more call near x.

        It is the error there of the prediction by the parabolas. Only the variables
        whose parabolas would be accurate without noise are moved.
        """
        rounding = EPS * self.size
        point, expected = self.x.copy(), np.zeros(self.value.size)
        for axis, parabola in enumerate(parabolas):
            if parabola.error(rounding) < _TOLERANCE:
                point[axis] += _NOISE_STEP * parabola.step
                expected += parabola.change(point[axis] - self.x[axis])
        if not expected.any():
            return rounding
        deviation = yield from deviation_at(point, self.value + expected)
        return max(deviation * math.sqrt(self.value.size), rounding)


def differentiate(
    function: Callable[[Vector], Vector], x: Vector, value: Vector, box: Box
) -> Matrix:
    """Return the Jacobian of a function: 0 for a fixed variable, NaN if undefined."""
    free = box.lower < box.upper
    matrix = np.zeros((value.size, x.size))
    if not free.any():
        return matrix
    inner = Box(box.lower[free], box.upper[free])

    def whole(part: Vector) -> Vector:
        point = x.copy()
        point[free] = part
        return point

    differencer = Differencer(x[free], value, inner, norm(value), x[free])
    found = run_on(lambda part: function(whole(part)), differencer.run())
    matrix[:, free] = found.matrix if found else np.nan
    return matrix


def run_on(function: Callable[[Vector], Vector], steps: Steps[Returned]) -> Returned:
    """Answer the requests of `steps` with a function's values, outside any session."""
    returned = []

    def search() -> Search:
        returned.append((yield from steps))
        return Status.CONVERGED

    with np.errstate(all="ignore"):  # warnings about trial steps would only mislead
        Driver(search(), sys.maxsize).run(lambda x: Point.of(x, function(x)))
    return returned[0]
