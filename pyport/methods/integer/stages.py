"""Mawatari's three stages, which turn an integer problem into continuous ones.

Source: S. Mawatari, on some problems of the method of steepest descent, section 5. To
minimise G >= 0 subject to g >= 0, let h = max(0, -g)^2, and let K(t) vanish at whole t.

1. Solve h = 0 and K(x) = 0.
2. Descend on G^2 + sum h^2.
3. Descend on G^2 + sum h^2 + sum K(x)^2.

We add three things: an equality c = 0 gives h = c^2, K also vanishes at the negative
integers, and G is measured from below the lowest value seen once that is negative.
"""

from dataclasses import dataclass

import numpy as np

from pyport.methods.common.compose import intercept
from pyport.methods.papers.steepest_descent.step import (
    RENEW_EVERY,
    Descent,
    Iterate,
    PrintedDescent,
    System,
)
from pyport.methods.protocol import Box, Matrix, Point, Sample, Steps, Task, Vector

SHARPNESS = 20.0
VIOLATION_NORM = 4.0  # the 1-norm to which a row of h is normalised; the others get 1


def comb(t: Vector) -> Vector:
    """Return K(t), the product over whole k of 1 - exp(-20 (t - k)^2).

    All factors but those of the two nearest k are 1 to eight digits.
    """
    part = t - np.floor(t)
    return np.expm1(-SHARPNESS * part**2) * np.expm1(-SHARPNESS * (1 - part) ** 2)


def three_stages(
    x: Vector, box: Box, integers: list[int], trials: int
) -> Steps[Vector]:
    """Return where the stages end, after at most `trials` trials each."""
    for has_objective, comb_axes in (False, integers), (True, []), (True, integers):
        x = yield from _Stage(box, has_objective, comb_axes).run(x, trials)
    return x


@dataclass
class _Stage:
    """The equations of one stage: h, then G if it takes part, then K."""

    box: Box
    has_objective: bool
    comb_axes: list[int]  # the variables that have an equation K(x) = 0
    floor: float = 0.0  # G enters the equations as G − floor
    least: float = 0.0  # the lowest G seen, if negative

    def run(self, x: Vector, trials: int) -> Steps[Vector]:
        """Descend, and begin again whenever G has dropped through its floor."""
        while trials:
            sample = (yield x).value
            self.least = min(self.least, sample.f)
            self.floor = 2 * self.least
            descent = yield from intercept(self._descent(x, sample), self._evaluate)
            while trials:
                moved = yield from intercept(descent.attempt(), self._evaluate)
                trials = trials - 1 if moved else 0
                if self.has_objective and self.least < self.floor:
                    break
            x = descent.point.x
        return x

    def _descent(self, x: Vector, sample: Sample) -> Steps[Descent]:
        f = self._equations(x, sample)
        # The lattice sets the scale, and the accuracy is of no concern before rounding.
        system = System(Task(Point.of(x, f), self.box, tol=0.0), np.ones(x.size))
        point = yield from system.linearise(x, f)
        if not self.has_objective:
            return Descent(system, point, RENEW_EVERY)
        norms = np.ones(f.size)
        norms[: sample.inequalities.size + sample.equalities.size] = VIOLATION_NORM
        return _CappedDescent(system, point, norms)

    def _evaluate(self, x: Vector) -> Steps[Point]:
        sample = (yield x).value
        self.least = min(self.least, sample.f)
        return Point.of(x, self._equations(x, sample))

    def _equations(self, x: Vector, sample: Sample) -> Vector:
        shortfalls = np.minimum(sample.inequalities, 0)
        violations = np.concatenate([shortfalls, sample.equalities])
        objective = [sample.f - self.floor] if self.has_objective else []
        f = np.concatenate([violations**2, objective, comb(x[self.comb_axes])])
        return f if sample.f < np.inf else np.full(f.size, np.inf)


class _CappedDescent(PrintedDescent):
    """A descent with given row norms, for equations that have no root.

    Each step aims to lower F by the cap d, instead of by min(d, F).
    """

    def __init__(self, system: System, point: Iterate, norms: Vector) -> None:
        self._norms = norms
        super().__init__(system, point, RENEW_EVERY)

    def _target_decrease(self) -> float:
        return self.cap

    def _update_weights(self, jacobian: Matrix) -> None:
        super()._update_weights(jacobian)
        self._weights = self._norms * self._weights
