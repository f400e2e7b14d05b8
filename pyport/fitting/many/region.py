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
    sizes: Matrix  # the largest that each parameter has been; 0 while unknown
    steepest: Matrix  # of its recent slopes
    is_curved: Mask  # it has failed the test for linearity
    units: Matrix
    radius: Vector

    @classmethod
    def about(cls, starts: Matrix) -> Self:
        zeros, radius = np.zeros_like(starts), np.full(starts.shape[1], Radius.FIRST)
        return cls(abs(starts), zeros, zeros > 0, zeros.copy(), radius)

    def stretch(
        self, curves: Curves, params: Matrix, values: Matrix, linear: Linearisation
    ) -> Vector:
        """Give a linear parameter the size that it wants, and return the calls spent.

        Held back, it would leave its work to the others, which may go through a pole.
        """
        wanted = -linear.gradient / linear.column_norms
        is_due = (abs(wanted) > Step.LINEARITY_TEST * self.sizes) & (self.sizes > 0)
        is_due &= np.isfinite(wanted) & ~self.is_curved
        for axis in np.flatnonzero(is_due.any(axis=1)):
            rows = np.flatnonzero(is_due[axis])
            # Beyond the difference step too, or a tiny value would show only rounding.
            most = np.maximum(self.sizes[axis], abs(linear.steps[axis]))[rows]
            trial = params[:, rows]
            trial[axis] += wanted[axis, rows].clip(
                -Step.LINEARITY_TEST * most, Step.LINEARITY_TEST * most
            )
            trial = curves.model.clip(trial)
            share = (trial[axis] - params[axis, rows]) / linear.steps[axis, rows]
            change = share[:, None] * linear.differences[axis, rows]
            miss = curves[rows].change(values[rows], curves.model(trial)) - change
            is_linear = sums_of_squares(miss) < Mismatch.LINEAR**2 * sums_of_squares(
                change
            )
            self.sizes[axis, rows[is_linear]] = abs(wanted[axis, rows[is_linear]])
            self.is_curved[axis, rows] = ~is_linear
        return is_due.sum(axis=0)

    def centre_on(self, params: Matrix, linear: Linearisation) -> None:
        self.steepest = np.maximum(Radius.FADE * self.steepest, linear.column_norms)
        effects, half = np.sort(abs(params) * self.steepest, axis=0), len(params) // 2
        level = np.maximum(np.sqrt(linear.cost), (effects[half] + effects[~half]) / 2)
        reach = level / self.steepest
        is_new = (self.sizes == 0) & np.isfinite(reach)
        self.sizes = np.where(is_new, reach, np.maximum(self.sizes, abs(params)))
        self.units = np.fmin(reach, self.sizes)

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
        to_moves = np.where(has_effect, -1 / linear.column_norms, 0.0)
        weights = np.where(has_effect, (linear.column_norms * self.units) ** -2.0, 0.0)
        step, damping = self._damped(linear, is_held, newton, weights)
        trial = params + step * to_moves
        inside = model.clip(trial)
        if model.is_bounded and (is_cut := inside != trial).any():
            # The others must make up for those that a bound has stopped.
            forced = np.where(is_cut, (inside - params) * linear.column_norms, 0.0)
            pulls = linear.gradient + linear.times_gram(forced)
            rest = params + linear.solve(pulls, damping, is_held | is_cut) * to_moves
            trial = np.where(is_cut, inside, model.clip(rest))
        length = np.sqrt((weights * step**2).sum(axis=0))
        return np.where(np.isfinite(trial), trial, params), length

    def _damped(
        self, linear: Linearisation, is_held: Mask, step: Matrix, weights: Matrix
    ) -> tuple[Matrix, Matrix]:
        """Shorten the Gauss-Newton step to about the radius, by Hebden's iteration."""
        damping = np.full(step.shape, Damping.MIN)
        for _ in range(Damping.MAX_ITERATIONS):
            pulls = weights * step
            square = (pulls * step).sum(axis=0)
            excess = np.sqrt(square) / self.radius - 1
            if not (is_long := excess > Damping.RADIUS_TOLERANCE).any():
                break
            slope = (pulls * linear.solve(pulls, damping, is_held)).sum(axis=0)
            damping += np.where(is_long, excess * square / slope, 0.0) * weights
            step = linear.solve(linear.gradient, damping, is_held)
        return step, damping

    def adapt(self, ratio: Vector, miss: Vector, length: Vector) -> Mask:
        """Set the radii after a step, and say which curves should take theirs.

        It must predict the residuals, and not only lower them: one that jumps a pole or
        throws a peak away can gain by luck.
        """
        is_taken = (ratio > Ratio.LEAST) & (miss <= Mismatch.LARGE)
        is_exact = (abs(ratio - 1) < Ratio.EXACT) & (miss < Mismatch.SMALL)
        radius, is_good = self.radius, ratio > Ratio.GOOD
        rules = [
            (~(ratio > -1), Radius.SHRINK_FAR * length),
            (~is_taken | (ratio < Ratio.POOR), Radius.SHRINK * length),
            (is_exact, np.maximum(radius, Radius.GROW_EXACT * length)),
            (
                is_good & (miss > Mismatch.FAIR),
                np.maximum(Radius.SHRINK * radius, length),
            ),
            (
                is_good,
                np.maximum(radius, np.fmin(Radius.GROW * length, Radius.CAUTIOUS)),
            ),
        ]
        for applies, value in reversed(rules):  # the first that applies holds
            self.radius = np.where(applies, value, self.radius)
        return is_taken
