"""The step: Newton's method on the model, as far as the model can be trusted.

A step is judged by its predicted change plus a share of that prediction's standard
error, so it stays near the data, and is short if the slope is mostly noise.
"""

import numpy as np

from pyport.methods.common.algebra import norm
from pyport.methods.common.trust_region import Planes, solve_subproblem
from pyport.methods.protocol import Vector
from pyport.methods.stochastic.constants import Step
from pyport.methods.stochastic.surface import Surface


def cautious_step(surface: Surface, planes: Planes, n: int) -> tuple[Vector, Vector]:
    """Return a step within the planes, and their multipliers."""
    s, lowest, multipliers = np.zeros(n), 0.0, None
    for _ in range(Step.ITERATIONS):
        quadratic, radius, trials = surface.quadratic(s), Step.LONGEST - norm(s), []
        from_s = planes._replace(
            levels=np.minimum(planes.levels - planes.normals @ s, 0)
        )
        for _ in range(Step.LENGTHS):
            solution = solve_subproblem(quadratic, from_s, max(radius, 0.0))
            multipliers = solution.multipliers if multipliers is None else multipliers
            trials.append(s + solution.step)
            radius = norm(solution.step) / 2
        changes, errors = surface.changes(np.array(trials))
        bounds = changes + Step.CAUTION * errors
        if not bounds.min() < lowest:
            break
        s, lowest = trials[bounds.argmin()], bounds.min()
    assert multipliers is not None
    return s, multipliers
