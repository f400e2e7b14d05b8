"""The trust region: each variable's unit, the radius, and the steps that fit inside.

A unit is the move that changes the residuals as much as the other variables' do, but
never more than the variable's size. So a peak's centre moves by widths, and a rate by
shares of itself.
"""

import math

import numpy as np

from pyport.methods.common.algebra import norm
from pyport.methods.common.compose import together
from pyport.methods.common.scale import guess_scales
from pyport.methods.common.trust_region import (
    NO_PLANES,
    Planes,
    Quadratic,
    Solution,
    solve_subproblem,
)
from pyport.methods.levenberg_marquardt.constants import Miss, Radius, Ratio, Stretch
from pyport.methods.levenberg_marquardt.model import Model
from pyport.methods.protocol import Box, Steps, Vector


class Region:
    def __init__(self, x0: Vector, box: Box) -> None:
        self.x, self.radius = x0, Radius.FIRST
        self.units = self.sizes = guess_scales(x0, box)
        self.slopes: Vector | float = 0.0  # the steepest of late, along each axis
        self.level = 0.0  # the change in r that a unit causes
        self._box = None if box.is_open else box
        self._is_curved: set[int] = set()

    def centre_on(self, model: Model) -> None:
        self.x = model.centre.x
        magnitudes = abs(self.x)
        self.sizes = np.maximum(self.sizes, magnitudes)
        self.slopes = np.maximum(Radius.FADE * self.slopes, model.slopes)
        # The median, since a variable that is mostly offset has a huge effect.
        effects, half = sorted((magnitudes * self.slopes).tolist()), self.x.size // 2
        typical = (effects[half] + effects[~half]) / 2
        self.level = max(math.sqrt(model.centre.cost), typical)
        self.units = np.fmin(self.level / self.slopes, self.sizes)
        if self._box:
            self.units = np.minimum(self.units, self._box.upper - self._box.lower)

    def stretch(self, model: Model, batch: int) -> Steps[list[None]]:
        """Give a linear variable the size that it wants, as a small height needs.

        Held back, it would leave its work to the others, which may go through a pole.
        """
        x, r, _ = model.centre
        moves = model.gradient / model.gram.diagonal() / self.sizes

        def along(axis: int, move: float) -> Steps[None]:
            trial = x.copy()
            trial[axis] -= math.copysign(Stretch.TRIAL, move) * self.sizes[axis]
            trial = self._box.clip(trial) if self._box else trial
            change = (trial - x).dot(model.Jt)
            if change.any() and norm((yield trial) - r - change) < Miss.LINEAR * norm(
                change
            ):
                self.sizes[axis] *= abs(move)
            else:
                self._is_curved.add(axis)

        trials = [
            along(axis, move)
            for axis, move in enumerate(moves.tolist())
            if Stretch.TRIAL < abs(move) < math.inf and axis not in self._is_curved
        ]
        return together(trials, batch)

    def beside(self, x: Vector, steps: Vector) -> Vector:
        """Return x moved by these steps, each away from 0 if there is room."""
        move = np.copysign(steps, x)
        return self._box.inward(x, move) if self._box else x + move

    def solve(self, cost: Quadratic, radius: float) -> Solution:
        planes = NO_PLANES
        if self._box:
            room = self._box.around(self.x, self.units)
            planes = Planes.of_box(room, np.eye(self.x.size), radius)
        return solve_subproblem(cost, planes, radius)

    def reached_by(self, s: Vector) -> Vector:
        x = self.x + s * self.units
        return (
            self._box.landing(x, s, self._box.around(self.x, self.units))
            if self._box
            else x
        )

    def adapt(self, ratio: float, miss: float, length: float, is_fresh: bool) -> bool:
        """Set the radius after a step, and say whether to take that.

        It must predict the residuals, and not only lower them: one that jumps a pole or
        throws a peak away can gain by luck.
        """
        if not (ratio > Ratio.LEAST and miss <= Miss.WILD):
            if is_fresh:  # only the length of the step can be to blame
                self.radius = length * (
                    Radius.SHRINK if ratio > -1 else Radius.SHRINK_FAR
                )
            return False
        if abs(ratio - 1) < Ratio.EXACT and miss < Miss.STRAIGHT:
            self.radius = max(self.radius, Radius.GROW_EXACT * length)
        elif ratio > Ratio.GOOD and miss > Miss.FAIR:
            self.radius = max(Radius.SHRINK * self.radius, length)
        elif ratio > Ratio.GOOD:
            self.radius = max(self.radius, min(Radius.GROW * length, Radius.CAUTIOUS))
        elif ratio < Ratio.POOR and is_fresh:
            self.radius = Radius.SHRINK * length
        return True
