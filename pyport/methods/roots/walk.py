"""Walks from a minimum of the sum of squares, up a valley and over its pass.

Source: S. Mawatari, on some problems of the method of steepest descent, section 4,
which follows the eigenvector of J'J with the least eigenvalue. We walk both ways along
every eigenvector v. A step goes straight along v, and a Gauss-Newton step at right
angles to v then returns to the bottom of the valley. Steps grow with the distance gone,
so that near and far roots both come within a few dozen of them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyport.methods.common.algebra import sum_of_squares
from pyport.methods.common.differences import derivative
from pyport.methods.papers.steepest_descent.step import System, reciprocals
from pyport.methods.protocol import Matrix, Point, Steps, Task, Vector

# Lengths are in units of the variables' sizes.
FIRST_STEP = 0.02
LEAST_STEP = 1e-6
GROWTH = 0.25  # a step, as a share of the distance gone
REACH = 100.0  # where a walk ends unless the box is finite
BOX_SHARE = 0.05  # the longest step, as a share of the box's width
BEND = 0.25  # the first step shrinks until f is linear over it to within this
CHORD = 0.01  # a step for differences, as a share of the walk's step
HEADWAY = 0.01  # the share of a step that the bounds must leave
CEILING = 1e20  # for the weighted sum of squares; user code may overflow further up
DIP = 1e-6  # a smaller relative fall may be rounding


@dataclass(frozen=True, eq=False)
class Basin:
    """The surroundings of a minimum, with the equations normalised there."""

    task: Task[Vector]
    x: Vector
    f: Vector
    sizes: Vector
    rows: Vector  # the weights
    slopes: Matrix  # the Jacobian, weighted and scaled

    @classmethod
    def around(
        cls, system: System, x: Vector, f: Vector, sizes: Vector
    ) -> Steps["Basin"]:
        # Chords and not derivatives, which vanish at a multiple root or a false one.
        task, steps = system.task, system.steps(x, FIRST_STEP)
        chords = sizes * (yield from derivative(Point.of(x, f), steps, task.box))
        rows = reciprocals(np.abs(chords).sum(axis=1) + np.abs(f))
        return cls(task, x, f, sizes, rows, np.nan_to_num(rows[:, None] * chords))

    def walks(self) -> Iterator["Walk"]:
        for direction in np.linalg.eigh(self.slopes.T @ self.slopes)[1].T:
            yield Walk(self, direction)
            yield Walk(self, -direction)


class Walk:
    """One walk, in a fixed direction."""

    def __init__(self, basin: Basin, direction: Vector) -> None:
        self._basin, self._direction = basin, direction
        self._box = basin.task.box
        self._x, self._f = basin.x, basin.f
        self._distance = self._first_step = 0.0
        widths = (self._box.upper - self._box.lower) / basin.sizes
        across = float((widths / np.abs(direction)).min())
        self._longest = BOX_SHARE * across
        # Twice across leaves room to slide along a bound.
        self._reach = min(2 * across, math.inf if np.isfinite(widths).all() else REACH)

    def next_hollow(self) -> Steps[tuple[Vector, Vector] | None]:
        """Go on over a pass and return the lowest point beyond; None at the end."""
        if not self._first_step:
            self._first_step = yield from self._straight_step()
        hollow = None
        height = self._height(self._f)
        while (yield from self._advance()):
            previous, height = height, self._height(self._f)
            if height < (1 - DIP) * previous:
                hollow = self._x, self._f
            elif hollow:
                break
        return hollow

    def _straight_step(self) -> Steps[float]:
        """Return a first step too short to pass over a nearby root."""
        basin = self._basin
        step = min(FIRST_STEP, self._longest)
        whole = basin.rows * ((yield self._ahead(step)).residuals - basin.f)
        trial = step
        while trial > LEAST_STEP:
            half = basin.rows * ((yield self._ahead(trial / 2)).residuals - basin.f)
            if sum_of_squares(whole - 2 * half) <= BEND**2 * (whole @ whole) < math.inf:
                return trial
            trial, whole = trial / 2, half
        return step  # a multiple root is curved at every scale

    def _advance(self) -> Steps[bool]:
        """Take a step; or return False, if the walk is over."""
        step = min(max(self._first_step, GROWTH * self._distance), self._longest)
        x = self._ahead(step)
        headway = (x - self._x) / self._basin.sizes @ self._direction
        is_too_high = CEILING < self._height(self._f) < math.inf
        if self._distance > self._reach or headway < HEADWAY * step or is_too_high:
            return False
        self._distance += step
        self._x, self._f = x, (yield x).residuals
        if x.size > 1 and self._height(self._f) < CEILING:
            yield from self._correct(step)
        return True

    def _correct(self, step: float) -> Steps[None]:
        """Step across the walk towards the bottom, by no more than `step`."""
        basin, x, f = self._basin, self._x, self._f
        chords, is_given = CHORD * step * basin.sizes, basin.task.has_derivative
        jacobian = yield from derivative(
            Point.of(x, f), chords, self._box, is_given=is_given
        )
        slopes = basin.rows[:, None] * jacobian * basin.sizes
        if not np.isfinite(slopes).all():
            return
        across = np.linalg.svd(self._direction[None])[2][1:].T
        move = across @ np.linalg.lstsq(slopes @ across, -basin.rows * f)[0]
        if length := math.hypot(*move):
            y = self._box.clip(x + basin.sizes * move * min(1.0, step / length))
            trial = (yield y).residuals
            if self._height(trial) < self._height(f):
                self._x, self._f = y, trial

    def _ahead(self, step: float) -> Vector:
        return self._box.clip(self._x + step * self._basin.sizes * self._direction)

    def _height(self, f: Vector) -> float:
        return sum_of_squares(self._basin.rows * f)
