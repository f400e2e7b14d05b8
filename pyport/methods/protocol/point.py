"""An evaluated point, whether its value is a number, residuals or a `Sample`."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.protocol.arrays import Vector, sum_of_squares

# The most that a feasible point is charged for its violation, as a share of the slope
# of f. Without a limit, a constraint that has no slope would charge without end.
_LARGEST_CHARGE = 1e-5
_new = tuple.__new__  # takes a third of the time of a NamedTuple's own constructor


class MultiplierBounds(NamedTuple):
    """Bounds on the Lagrange multipliers. A method yields them to improve the ranking.

    A violation v within the tolerance can lower f by up to |λ|·v, which is no gain.
    """

    bounds: Vector  # on |λ|, for the equalities and then the inequalities
    f_slope: float  # the change of f over the variables' scales


class Sample(NamedTuple):
    """The value of a constrained problem. `f` is +inf if any part was not finite."""

    f: float
    inequalities: Vector  # must be >= 0
    equalities: Vector  # must be == 0
    violation: float  # the largest
    feasible: bool  # by the driver's tolerance, which decides the verdict

    @property
    def values(self) -> Vector:
        return np.concatenate([[self.f], self.equalities, self.inequalities])

    @property
    def violations(self) -> Vector:
        return np.concatenate([abs(self.equalities), np.maximum(-self.inequalities, 0)])

    def rank(self, multipliers: MultiplierBounds | None = None) -> tuple[float, float]:
        """Return the violation if it is infeasible, else 0, and then f + Σ |λᵢ|·vᵢ."""
        if not (self.feasible and self.violation and multipliers is not None):
            return 0.0 if self.feasible else self.violation, self.f
        charge = float(multipliers.bounds @ self.violations)
        return 0.0, self.f + min(charge, _LARGEST_CHARGE * multipliers.f_slope)


class Point(NamedTuple):
    """What a method is sent for each x that it yields."""

    x: Vector
    f: float  # the objective, or the sum of squares; +inf for a failed trial
    value: Any  # f itself, the vector of residuals, or a `Sample`

    @classmethod
    def of(cls, x: Vector, value: Any) -> "Point":
        f = value if type(value) is float else objective_of(value)
        return _new(cls, (x, f, value))

    @property
    def has_failed(self) -> bool:
        return self.f == math.inf

    @property
    def residuals(self) -> Vector:
        return self.value

    @property
    def residual_norm(self) -> float:
        return math.sqrt(self.f)

    @property
    def functions(self) -> Vector:
        """The objective, and then any equalities and inequalities."""
        return self.value.values if type(self.value) is Sample else np.array([self.f])

    def rank(self, multipliers: MultiplierBounds | None = None) -> tuple[float, float]:
        """Return a key that sorts better points first, and so feasible ones."""
        value = self.value
        return value.rank(multipliers) if type(value) is Sample else (0.0, self.f)

    def relative_decrease_to(self, other: "Point") -> float:
        """Return the share of this sum of squares that a move to `other` removes."""
        ratio = other.residual_norm / self.residual_norm
        return 1 - ratio * ratio

    def as_failure(self) -> "Point":
        return Point(self.x, math.inf, failure_like(self.value))


def objective_of(value: Any) -> float:
    """Return f, or the sum of squares; +inf for a failed trial."""
    if type(value) is np.ndarray:
        return sum_of_squares(value)
    return value.f if type(value) is Sample else value


def failure_like(value: Any) -> Any:
    """Return a failed trial of the same kind and shape."""
    if type(value) is Sample:
        unknown = value.inequalities * np.nan, value.equalities * np.nan
        return Sample(math.inf, *unknown, math.inf, False)
    return np.full(value.size, np.inf) if type(value) is np.ndarray else math.inf
