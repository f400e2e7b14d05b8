"""The trust region of both models: each variable's unit, the radius, and the steps.

A variable's size is how far it may range. Its unit, in which the radius is measured
(Moré's 1/D), is the move that changes the residuals as much as the other variables' do,
but never more than its size. So a peak's centre moves by widths, and a rate by shares
of itself. `fitting/many/region.py` has the same rules for many curves at once.
"""

from collections.abc import Callable

import numpy as np

from pyport.methods.common.scale import guess_scales
from pyport.methods.common.trust_region import (
    NO_PLANES,
    Planes,
    Quadratic,
    Solution,
    solve_subproblem,
)
from pyport.methods.least_squares.constants import Mismatch, Radius, Ratio
from pyport.methods.protocol import Point, Task, Vector

_LEAST_SIZE = 1e-150  # so that shares of a size do not underflow


class Region:
    def __init__(
        self, task: Task[Vector], level_of: Callable[[Point, Vector], float]
    ) -> None:
        """`level_of` gives the change of |r| that a move of one unit should cause."""
        self._level_of = level_of
        self._box = None if task.box.is_open else task.box
        self.widths = task.box.upper - task.box.lower
        self.x, self.radius = task.x0, Radius.FIRST
        self.sizes = guess_scales(task.first_start.x, task.box)
        self.enlarge(np.maximum(abs(task.x0), _LEAST_SIZE))
        self.units = self.sizes
        self.slopes = np.zeros(self.x.size)  # the steepest of late, along each axis
        self.level = 0.0

    def enlarge(self, sizes: Vector) -> None:
        sizes = np.maximum(self.sizes, sizes)
        self.sizes = np.minimum(sizes, self.widths) if self._box else sizes

    def note_slopes(self, slopes: Vector) -> None:
        """Take in the norms of the columns of a new Jacobian."""
        self.slopes = np.fmax(Radius.FADE * self.slopes, slopes)

    def centre_on(self, point: Point) -> None:
        self.x = point.x
        self.enlarge(abs(point.x))
        self.level = self._level_of(point, self.slopes)
        self.units = np.fmin(self.level / self.slopes, self.sizes)

    def units_at(self, point: Point, slopes: Vector) -> Vector:
        return np.fmin(self._level_of(point, slopes) / slopes, self.sizes)

    def solve(self, cost: Quadratic, radius: float) -> Solution:
        """Return the step, in units, that minimises a model in a ball and the box."""
        planes = NO_PLANES
        if self._box:
            room = self._box.around(self.x, self.units)
            planes = Planes.of_box(room, np.eye(self.x.size), radius)
        return solve_subproblem(cost, planes, radius)

    def reached_by(self, s: Vector) -> Vector:
        """Return where a step leads, exactly on any bound that it meets."""
        x = self.x + s * self.units
        if self._box is None:
            return x
        return self._box.landing(x, s, self._box.around(self.x, self.units))

    def update_radius(
        self,
        actual: float,
        predicted: float,
        length: float,
        is_fresh: bool,
        mismatch: float = 0.0,
    ) -> None:
        """Set the radius from the decreases of a step of this length.

        `is_fresh` says whether its Jacobian came straight from differences.
        """
        ratio = actual / predicted
        # Near a root, an error is small only if it is so beside the cost that remains.
        is_exact = abs(actual - predicted) < Ratio.EXACT * min(predicted, 1 - actual)
        if not (is_fresh or ratio >= Ratio.POOR):  # the Jacobian may be to blame
            self.radius = min(Radius.SHRINK * self.radius, length)
        elif ratio < Ratio.POOR or not is_acceptable(ratio, mismatch):
            factor = Radius.SHRINK if ratio > -1 else Radius.SHRINK_FAR
            # A corrected step can be longer than the radius.
            self.radius = factor * min(self.radius, length)
        elif ratio <= Ratio.GOOD or mismatch > Mismatch.FAIR:
            self.radius = max(Radius.SHRINK * self.radius, length)
        elif is_exact and mismatch < Mismatch.SMALL:
            self.radius = max(self.radius, Radius.GROW_EXACT * length)
        else:
            self.radius = max(self.radius, min(Radius.GROW * length, Radius.CAUTIOUS))


def is_acceptable(ratio: float, mismatch: float) -> bool:
    """A step must predict the residuals, and not only lower them.

    One that jumps a pole, or throws a peak out of the data, can lower them by chance.
    """
    return ratio > Ratio.LEAST and mismatch <= Mismatch.LARGE


def median_effect(point: Point, slopes: Vector) -> float:
    """Return the median of |xᵢ|·|Jᵢ|, or |r| if that is larger.

    A variable that is mostly offset has a huge effect, and so gets a unit far below
    |xᵢ|.
    """
    effects, half = sorted((abs(point.x) * slopes).tolist()), slopes.size // 2
    return max(point.residual_norm, (effects[half] + effects[~half]) / 2)


def largest_effect(point: Point, slopes: Vector) -> float:
    """Return twice the largest |xᵢ|·|Jᵢ| or |r|, so that no unit is far below |xᵢ|.

    Steps that cost one call each can afford to fail more often than differenced ones.
    """
    return 2 * max(point.residual_norm, *(abs(point.x) * slopes).tolist())
