"""What a number, a vector of residuals and a `Sample` have in common."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyport.methods.common.algebra import norm, sum_of_squares
from pyport.methods.protocol import Sample, Steps, Vector


class Point(NamedTuple):
    """An evaluated point."""

    x: Vector
    values: Vector  # the objective, then any constraints
    answer: Any  # as the driver gave it

    @classmethod
    def of(cls, x: Vector, answer: Any) -> "Point":
        return cls(x, functions_of(answer), answer)

    @property
    def has_failed(self) -> bool:
        return bool(self.values[0] == math.inf)


def measure(x: Vector) -> Steps[Point]:
    return Point.of(x, (yield x))


def objective_of(value: Any) -> float:
    """Return f, or the sum of squares; +inf for a failed trial."""
    if type(value) is np.ndarray:
        return sum_of_squares(value)
    return value.f if type(value) is Sample else value


def functions_of(value: Any) -> Vector:
    """Return the objective, and then any constraints."""
    return value.values if type(value) is Sample else np.array([objective_of(value)])


def objective_noise(value: Any, noise: float) -> float:
    """Return what this noise in f, or in each residual, does to the objective."""
    return 2 * noise * norm(value) if type(value) is np.ndarray else noise


def failure_like(value: Any) -> Any:
    """Return a failed trial of the same kind and shape."""
    if type(value) is Sample:
        unknown = value.inequalities * np.nan, value.equalities * np.nan
        return Sample(math.inf, *unknown, math.inf, False)
    return np.full(value.size, np.inf) if type(value) is np.ndarray else math.inf
