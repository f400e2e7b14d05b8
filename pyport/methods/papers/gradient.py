"""The gradient for `variable-metric`, which is sent bare values and not points."""

from dataclasses import dataclass

import numpy as np

from pyport.methods.common.compose import intercept
from pyport.methods.common.differences import derivative
from pyport.methods.protocol import Point, Steps, Vector

_LEAST_CENTRAL_STEP = 1e-5  # the cube root of the rounding error, or thereabouts


@dataclass
class Gradient:
    """The user's gradient, or differences: forward ones until they lead no further."""

    step: float  # relative to x, or to 1 if that is larger
    is_given: bool
    width: int = 1
    is_central: bool = False

    def __call__(self, x: Vector, f: float) -> Steps[Vector]:
        step = max(self.step, _LEAST_CENTRAL_STEP) if self.is_central else self.step
        steps = step * np.maximum(1.0, abs(x))
        is_given, central, width = self.is_given, self.is_central, self.width
        slopes = derivative(
            Point.of(x, f), steps, is_given=is_given, central=central, width=width
        )
        return intercept(slopes, _as_point)

    def refine(self) -> bool:
        """Turn to central differences; return False if there is nothing better."""
        was_coarse, self.is_central = not (self.is_given or self.is_central), True
        return was_coarse


def _as_point(x: Vector) -> Steps[Point]:
    return Point.of(x, (yield x))
