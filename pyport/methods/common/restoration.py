"""Restoration of feasibility by Gauss-Newton steps on the constraints. It is our own.

Each step is the shortest, in scaled variables, that satisfies the linearised
constraints as far as the bounds allow.
"""

import numpy as np

from pyport.methods.common.algebra import row_norms
from pyport.methods.common.differences import derivative
from pyport.methods.common.trust_region import Planes, least_violation, violation
from pyport.methods.protocol import Box, Point, Steps, Vector

_MAX_STEPS = 30
_HALVINGS = 8
# The longest step, as a multiple of the violation. Nearly parallel constraints need
# long steps.
_MAX_STEP = 1e6
_DIFFERENCE = 1e-5  # in units of the scale; long enough for single precision


def restore(point: Point, box: Box, scale: Vector, width: int) -> Steps[Point]:
    """Return a feasible point nearby, or the least infeasible one that was reached."""
    sample = point.value
    is_equality = np.arange(sample.values.size - 1) < sample.equalities.size
    for _ in range(_MAX_STEPS):
        if point.value.feasible:
            break
        x, values = point.x, _constraints(point)
        jacobian = yield from derivative(
            point, _DIFFERENCE * scale, box, of=_constraints, width=width
        )
        slopes = scale * jacobian
        norms = row_norms(slopes)
        norms[norms == 0] = np.inf
        normals, c = slopes / norms[:, None], values / norms
        distance = violation(c, is_equality)
        if not 0 < distance < np.inf:
            break
        radius = _MAX_STEP * distance
        bounds = Planes.of_box(box.around(x, scale), np.eye(x.size), radius)
        step = scale * least_violation(normals, c, is_equality, bounds, radius)
        for halving in range(_HALVINGS if step.any() else 0):
            trial = yield box.clip(x + step / 2**halving)
            if violation(_constraints(trial) / norms, is_equality) < 0.999 * distance:
                point = trial
                break
        else:
            break
    return point


def _constraints(point: Point) -> Vector:
    return point.functions[1:]
