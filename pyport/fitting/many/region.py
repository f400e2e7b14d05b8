"""The trust regions of many curves: units, radii, and the steps that fit inside.

The rules and their constants are those of `methods/least_squares/region.py`, so
that a curve tends to the same minimum here as in `fit`.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pyport.fitting.many.columns import ColumnModel
from pyport.fitting.many.constants import Damping
from pyport.fitting.many.curves import Curves, sums_of_squares
from pyport.fitting.many.linearisation import Linearisation
from pyport.fitting.many.stacked import Stacked
from pyport.methods.least_squares.constants import Mismatch, Radius, Ratio
from pyport.methods.least_squares.differenced.constants import Step
from pyport.methods.protocol import Mask, Matrix, Vector


@dataclass(eq=False)
class Regions(Stacked):
    """A step s is inside its curve's region if ‖s/units‖ ≤ radius."""

    sizes: Matrix  # the largest magnitude that each parameter has had; 0 while unknown
    peak_norms: Matrix  # the largest recent norm of each column of J
    is_nonlinear: Mask  # the parameters that have failed the test for linearity
    units: Matrix
    radius: Vector

    @classmethod
    def around(cls, starts: Matrix) -> Self:
        zeros, radius = np.zeros_like(starts), np.full(starts.shape[1], Radius.FIRST)
        return cls(abs(starts), zeros, zeros > 0, zeros.copy(), radius)

    def enlarge_linear_sizes(
        self, curves: Curves, params: Matrix, values: Matrix, linear: Linearisation
    ) -> Vector:
        """Enlarge the sizes of linear parameters that are far too small.

        If a parameter's own Gauss-Newton step is many times its size, one call tests
        whether the residuals are linear in it. If so, that step becomes its size.
        Without this, the region would hold it back, and the other parameters might
        cross a pole to compensate. Returns the number of calls for each curve.
        """
        own_steps = -linear.gradient / linear.column_norms
        needs_test = abs(own_steps) > Step.LINEARITY_TEST * self.sizes
        needs_test &= (self.sizes > 0) & np.isfinite(own_steps) & ~self.is_nonlinear
        for axis in np.flatnonzero(needs_test.any(axis=1)):
            rows = np.flatnonzero(needs_test[axis])
            # The trial must also exceed the difference step, or for a tiny parameter it
            # would show only rounding error.
            size = np.maximum(self.sizes[axis], abs(linear.steps[axis]))[rows]
            trial = params[:, rows]
            limit = Step.LINEARITY_TEST * size
            trial[axis] += own_steps[axis, rows].clip(-limit, limit)
            trial = curves.model.clip(trial)
            multiple = (trial[axis] - params[axis, rows]) / linear.steps[axis, rows]
            change = multiple[:, None] * linear.differences[axis, rows]
            tested = curves[rows]
            mismatch = tested.change(values[rows], tested.model(trial)) - change
            allowed = Mismatch.LINEAR**2 * sums_of_squares(change)
            is_linear = sums_of_squares(mismatch) < allowed
            self.sizes[axis, rows[is_linear]] = abs(own_steps[axis, rows[is_linear]])
            self.is_nonlinear[axis, rows] = ~is_linear
        return needs_test.sum(axis=0)

    def centre_on(self, params: Matrix, linear: Linearisation) -> None:
        """Update the sizes and the units for a new Jacobian.

        A parameter's unit is the move that changes the residuals by the median of
        |xᵢ|·‖Jᵢ‖, or by ‖r‖ if that is larger. It is at most the parameter's size.
        """
        self.peak_norms = np.maximum(Radius.FADE * self.peak_norms, linear.column_norms)
        effects, half = np.sort(abs(params) * self.peak_norms, axis=0), len(params) // 2
        level = np.maximum(np.sqrt(linear.cost), (effects[half] + effects[~half]) / 2)
        moves = level / self.peak_norms
        is_new = (self.sizes == 0) & np.isfinite(moves)
        self.sizes = np.where(is_new, moves, np.maximum(self.sizes, abs(params)))
        self.units = np.fmin(moves, self.sizes)

    def trial(
        self,
        model: ColumnModel,
        params: Matrix,
        linear: Linearisation,
        is_held: Mask,
        newton: Matrix,
    ) -> tuple[Matrix, Vector]:
        """Return the end of the step, finite and inside the bounds, and its length."""
        has_effect = linear.column_norms > 0
        # The steps here solve JᵀJ·s = Jᵀr in scaled variables, so they point uphill.
        to_moves = np.where(has_effect, -1 / linear.column_norms, 0.0)
        weights = np.where(has_effect, (linear.column_norms * self.units) ** -2.0, 0.0)
        step, damping = self._damped(linear, is_held, newton, weights)
        trial = params + step * to_moves
        inside = model.clip(trial)
        if model.is_bounded and (is_cut := inside != trial).any():
            # Fix the parameters that a bound has stopped, and solve for the others.
            forced = np.where(is_cut, (inside - params) * linear.column_norms, 0.0)
            gradient = linear.gradient + linear.times_gram(forced)
            reduced = linear.solve(gradient, damping, is_held | is_cut)
            rest = params + reduced * to_moves
            trial = np.where(is_cut, inside, model.clip(rest))
        length = np.sqrt((weights * step**2).sum(axis=0))
        return np.where(np.isfinite(trial), trial, params), length

    def _damped(
        self, linear: Linearisation, is_held: Mask, step: Matrix, weights: Matrix
    ) -> tuple[Matrix, Matrix]:
        """Shorten the Gauss-Newton step to about the radius, by Hebden's iteration."""
        damping = np.full(step.shape, Damping.MIN)
        for _ in range(Damping.MAX_ITERATIONS):
            weighted = weights * step
            length_squared = (weighted * step).sum(axis=0)
            excess = np.sqrt(length_squared) / self.radius - 1
            if not (is_long := excess > Damping.RADIUS_TOLERANCE).any():
                break
            slope = (weighted * linear.solve(weighted, damping, is_held)).sum(axis=0)
            increase = np.where(is_long, excess * length_squared / slope, 0.0)
            damping += increase * weights
            step = linear.solve(linear.gradient, damping, is_held)
        return step, damping

    def adapt(
        self, actual: Vector, predicted: Vector, mismatch: Vector, length: Vector
    ) -> Mask:
        """Update the radii after a step, and return which curves accept theirs.

        `actual` and `predicted` are the relative decreases of the cost, and `mismatch`
        is the relative error of the predicted change in the residuals.
        """
        radius, ratio = self.radius, actual / predicted
        is_accepted = (ratio > Ratio.LEAST) & (mismatch <= Mismatch.LARGE)
        is_exact = abs(actual - predicted) < Ratio.EXACT * np.minimum(
            predicted, 1 - actual
        )
        after_exact = np.maximum(radius, Radius.GROW_EXACT * length)
        after_fair = np.maximum(Radius.SHRINK * radius, length)
        after_good = np.maximum(radius, np.fmin(Radius.GROW * length, Radius.CAUTIOUS))
        rules = [
            (~(ratio > -1), Radius.SHRINK_FAR * length),
            (~is_accepted | (ratio < Ratio.POOR), Radius.SHRINK * length),
            ((ratio <= Ratio.GOOD) | (mismatch > Mismatch.FAIR), after_fair),
            (is_exact & (mismatch < Mismatch.SMALL), after_exact),
        ]
        self.radius = after_good
        for applies, value in reversed(rules):  # the first that applies holds
            self.radius = np.where(applies, value, self.radius)
        return is_accepted
